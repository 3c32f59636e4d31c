use super::{field::Fp, *};
use crate::vectors::{self, bytes};

fn receiver() -> (Receiver, Zeroizing<Point>) {
    let master = MasterSecret::read(&[7; 100]).unwrap();
    let receiver = Receiver::new(vec![9; 32], &master.public_key().unwrap()).unwrap();
    (receiver, master.issue(&[9; 32]).unwrap())
}

#[test]
fn the_generator_has_order_q_and_pairs_with_itself_to_g() {
    assert!(Point::read(&Point::GENERATOR.write()).unwrap().has_order_q());
    assert!(pairing(&Point::GENERATOR, &Point::GENERATOR).is_g());
}

#[test]
fn every_value_of_rfc_6508_appendix_a_comes_out() {
    let Some(rfc) = vectors::load("sakke_rfc6508") else { return };
    let value = |name: &str| bytes(&rfc[name]);
    let master = MasterSecret::read(&value("z")).unwrap();
    let (public_key, rsk) = (master.public_key().unwrap(), master.issue(&value("ID")).unwrap());
    assert_eq!((&*public_key.write(), &*rsk.write()), (&value("Z"), &value("RSK")));

    let receiver = Receiver::new(value("ID"), &public_key).unwrap();
    let ssv = value("SSV").try_into().unwrap();
    let blocks: Vec<_> =
        rfc["hash_to_range"]["v"].as_array().unwrap().iter().flat_map(bytes).collect();
    assert_eq!(hash_to_range::<128>(&[&bytes(&rfc["hash_to_range"]["input"])])[..], blocks);
    let r = receiver.exponent(&ssv);
    assert_eq!(r.to_be_bytes()[..], value("r"));
    assert_eq!(octets(&Class::power_of_g(&r).representative())[..], value("g_pow_r"));
    assert_eq!(receiver.encapsulate(&ssv), Some(value("encapsulated_data")));
    assert!(receiver.owns(&rsk));
    assert_eq!(receiver.decapsulate(&value("encapsulated_data"), &rsk).as_deref(), Some(&ssv));
}

#[test]
fn only_the_receivers_key_opens_the_data() {
    let (receiver, rsk) = receiver();
    let other = MasterSecret::read(&[7; 100]).unwrap().issue(&[8; 32]).unwrap();
    let data = receiver.encapsulate(&[0; 16]).unwrap();
    assert_eq!(receiver.decapsulate(&data, &rsk).as_deref(), Some(&[0; 16]));
    assert!(receiver.decapsulate(&data, &other).is_none());
    assert!(receiver.owns(&rsk) && !receiver.owns(&other));
}

#[test]
fn bad_points_and_hints_are_refused() {
    let (receiver, rsk) = receiver();
    let data = receiver.encapsulate(&[5; 16]).unwrap();
    let (good, hint) = (Point::read(&data[..POINT_LEN]).unwrap(), &data[POINT_LEN..]);
    let of_order_2 = Point::default();
    // The points of order 4 have x² = -3, and (p + 1) / 4 is q.
    let root = (-field::triple(Fp::ONE)).pow(&Q);
    let of_order_4 = [root, -root]
        .into_iter()
        .map(|x| Point { x, y: (x.square() * x - field::triple(x)).pow(&Q) })
        .find_map(|it| Point::read(&it.write()))
        .unwrap();
    let outside =
        [of_order_2, of_order_4, good.plus(&of_order_2).unwrap(), good.plus(&of_order_4).unwrap()];
    assert!(outside.iter().all(|it| Point::read(&it.write()).is_some() && !it.has_order_q()));

    let others = [Point { y: -good.y, ..good }, Point { y: good.x, ..good }, *rsk];
    let points = outside.iter().chain(&others);
    let mut bad: Vec<_> = points.map(|it| [&it.write()[..], hint].concat()).collect();
    bad.push([&[2], &data[1..]].concat());
    bad.push([&[4][..], &[0xff; 256], hint].concat());
    bad.push([&data[..POINT_LEN], &[0; 16]].concat());
    bad.extend([vec![], data[1..].to_vec(), [&data[..], &[0]].concat()]);
    for (row, data) in bad.iter().enumerate() {
        assert!(receiver.decapsulate(data, &rsk).is_none(), "row {row}");
    }
}

#[test]
fn a_master_secret_is_between_two_and_q() {
    for bad in [&[][..], &[1], &Q.to_be_bytes(), &[1; 129]] {
        assert!(MasterSecret::read(bad).is_none());
    }
    assert!(MasterSecret::read(&[2]).is_some());
}
