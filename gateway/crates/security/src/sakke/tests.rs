use super::{curve::Jacobian, *};
use crate::vectors::{self, bytes};

const ID: &[u8] = &[9; 32];

fn receiver() -> (PublicKey, ReceiverKey) {
    let master = MasterSecret::read(&[7; 100]).unwrap();
    (master.public_key().unwrap(), master.issue(ID).unwrap())
}

/// The same key, once it is busy enough to have a table.
fn busy(rsk: &ReceiverKey) -> ReceiverKey {
    let busy = ReceiverKey::new(*rsk.point());
    (0..=receiver_key::BUSY).for_each(|_| drop(busy.pair_with(&Point::GENERATOR)));
    busy
}

#[test]
fn the_combs_agree_with_plain_doubling_and_adding() {
    for scalar in [U1024::from_u8(2), U1024::from_u8(3), U1024::ONE << 1021, Q >> 1, Q - U1024::ONE]
    {
        let (mut multiple, mut power) = (Jacobian::from(&Point::GENERATOR), Class::of(G));
        for index in (0..scalar.bit_width_vartime() - 1).rev() {
            multiple.double();
            power = power.square();
            if scalar.bit_vartime(index) {
                multiple.add(&Point::GENERATOR);
                power = power * Class::of(G);
            }
        }
        assert!(multiple_of_p(&Fq::new(&scalar)).unwrap().equals(&multiple.affine().unwrap()));
        let combed = POWERS_OF_G.as_ref().unwrap().power(&Fq::new(&scalar));
        assert_eq!(*combed.representative(), *power.representative());
    }
    assert!(multiple_of_p(&Fq::ZERO).is_none());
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
    assert_eq!([public_key.write(), rsk.point().write().to_vec()], ["Z", "RSK"].map(value));

    let (id, data) = (value("ID"), value("encapsulated_data"));
    let ssv = value("SSV").try_into().unwrap();
    let blocks: Vec<_> =
        rfc["hash_to_range"]["v"].as_array().unwrap().iter().flat_map(bytes).collect();
    assert_eq!(hash_to_range::<128>(&[&bytes(&rfc["hash_to_range"]["input"])])[..], blocks);
    let r = exponent(&id, &ssv);
    assert_eq!(r.retrieve().to_be_bytes()[..], value("r"));
    let power = POWERS_OF_G.as_ref().unwrap().power(&r);
    assert_eq!(octets(&power.representative())[..], value("g_pow_r"));
    assert_eq!(public_key.encapsulate(&id, &ssv).as_ref(), Some(&data));
    assert!(public_key.has_issued(&id, &rsk));
    for rsk in [busy(&rsk), rsk] {
        assert_eq!(public_key.decapsulate(&id, &data, &rsk).as_deref(), Some(&ssv));
    }
}

#[test]
fn only_the_receivers_key_opens_the_data() {
    let (kms, rsk) = receiver();
    let other = MasterSecret::read(&[7; 100]).unwrap().issue(&[8; 32]).unwrap();
    let data = kms.encapsulate(ID, &[0; 16]).unwrap();
    assert_eq!(kms.decapsulate(ID, &data, &rsk).as_deref(), Some(&[0; 16]));
    assert_eq!(kms.decapsulate(ID, &data, &busy(&rsk)).as_deref(), Some(&[0; 16]));
    assert!(kms.decapsulate(ID, &data, &other).is_none());
    assert!(kms.has_issued(ID, &rsk) && !kms.has_issued(ID, &other));
}

#[test]
fn bad_points_and_hints_are_refused() {
    let (kms, rsk) = receiver();
    let data = kms.encapsulate(ID, &[5; 16]).unwrap();
    let (good, hint) = (Point::read(&data[..POINT_LEN]).unwrap(), &data[POINT_LEN..]);
    let of_order_2 = Point::default();
    // The points of order 4 have x² = -3, and (p + 1) / 4 is q.
    let root = (-field::triple(Fp::ONE)).pow(&Q);
    let of_order_4 = [root, -root]
        .into_iter()
        .map(|x| Point { x, y: (x.square() * x - field::triple(x)).pow(&Q) })
        .find_map(|it| Point::read(&it.write()))
        .unwrap();
    let small = [of_order_2, of_order_4];
    let outside = [&small[..], &Point::sums(&[good; 2], &small).unwrap()].concat();
    assert!(outside.iter().all(|it| Point::read(&it.write()).is_some() && !it.has_order_q()));

    let others = [good.negated(), Point { y: good.x, ..good }, *rsk.point()];
    let points = outside.iter().chain(&others);
    let mut bad: Vec<_> = points.map(|it| [&it.write()[..], hint].concat()).collect();
    bad.push([&[2], &data[1..]].concat());
    bad.push([&[4][..], &[0xff; 256], hint].concat());
    bad.push([&data[..POINT_LEN], &[0; 16]].concat());
    bad.extend([vec![], data[1..].to_vec(), [&data[..], &[0]].concat()]);
    for rsk in [busy(&rsk), rsk] {
        for (row, data) in bad.iter().enumerate() {
            assert!(kms.decapsulate(ID, data, &rsk).is_none(), "row {row}");
        }
    }
}

#[test]
fn a_master_secret_is_between_two_and_q() {
    for bad in [&[][..], &[1], &Q.to_be_bytes(), &[1; 129]] {
        assert!(MasterSecret::read(bad).is_none());
    }
    assert!(MasterSecret::read(&[2]).is_some());
}
