use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

fn read(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
    Config::from_bytes(bytes.as_ref(), Path::new("s.toml")).map_err(|error| error.to_string())
}

fn unusual() -> Config {
    let mut config = Config::new("fire.example");
    config.store = r#"Zoë's "data"\new.db"#.into();
    config.http.console = false;
    config.http.origins = vec!["https://a.example".into(), "http://[::1]:81".into()];
    config.sip.listen = vec!["0.0.0.0:5070".parse().unwrap(), "[::]:5070".parse().unwrap()];
    config.sip.trusted_peers = vec!["192.0.2.1".parse().unwrap()];
    config.tls = Some(TlsFiles { certificate: "a/chain.pem".into(), key: "/k.pem".into() });
    (config.sip.tls_listen, config.sip.require_token) = (vec!["[::]:5061".parse().unwrap()], true);
    config.oidc = Some(Oidc {
        issuer: "https://id.example/realm".into(),
        client_id: Some("console".into()),
        client_secret_file: Some("secret".into()),
        audience: Some("video".into()),
        name: Some("Zoë's".into()),
        ca: Some("ca.pem".into()),
    });
    config.media.ports = Some(4000..=4999);
    config.media.advertised_address = Some("2001:db8::1".parse().unwrap());
    let partner = Partner {
        certificate: "b.xml".into(),
        domains: vec!["b.example".into()],
        uid_form: Some(sightline_security::UidForm::Hex),
    };
    config.keys =
        Keys { file: Some("k".into()), period: Duration::from_secs(8), trusted: vec![partner] };
    config.signalling_protection.confidentiality = true;
    config.sip.proxies = vec!["192.0.2.9".parse().unwrap()];
    let id = |text: &str| text.parse().unwrap();
    config.partners = vec![PartnerSystem {
        ca: Some("b.pem".into()),
        shares: vec![id("sip:fire@fire.example")],
        may_force: true,
        groups: vec![(id("sip:rescue@b.example"), "Zoë's".into())],
        ..PartnerSystem::new("b.example", "192.0.2.5:5061".parse().unwrap())
    }];
    config.calls = Calls {
        overload_lag: Duration::from_millis(250),
        private_calls: false,
        max_calls: 1,
        max_affiliations: 5,
        max_group_calls: 6,
        emergency: Duration::from_secs(7),
        max_private_call: Duration::from_secs(2),
        no_answer: Duration::from_secs(3),
        inactivity: Duration::from_secs(4),
        session_expires: Duration::from_secs(90),
    };
    config
}

#[test]
fn a_written_file_reads_back_the_same() {
    let url = |host: &str| format!("https://{host}.example/path").parse().unwrap();
    let outside = ClientOnly {
        proxy: ("[2001:db8::1]".into(), 5061),
        transport: sightline_calls::Transport::Tls,
        participating: Some("sip:video@b.example".parse().unwrap()),
        token_url: url("id"),
        client_id: Some("desk".into()),
        xcap_url: url("cms"),
        groups_url: Some(url("gms")),
        kms_url: Some(url("kms")),
        ca: Some("ca.pem".into()),
    };
    let client_only = Config { client_only: Some(outside), ..Config::new("b.example") };
    for config in [Config::new("a.example"), unusual(), client_only] {
        assert_eq!(read(config.to_toml()), Ok(config));
    }
}

#[test]
fn only_the_domain_is_needed_and_the_rest_is_on_loopback() {
    let config = read("domain = 'A.example'").unwrap();
    assert_eq!(config, Config::new("a.example"));
    let listeners = [config.http.listen, config.sip.listen[0], config.media.webrtc_listen];
    assert!(listeners.iter().all(|address| address.ip().is_loopback()));
}

#[test]
fn encodings_and_line_ends_read_the_same() {
    let plain = unusual().to_toml();
    for (mark, line_end) in [("", "\r\n"), ("\u{feff}", "\n"), ("\u{feff}", "\r\n"), ("", "\r")] {
        let text = format!("{mark}{}", plain.replace('\n', line_end));
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.into_bytes(), little, big] {
            assert_eq!(read(bytes), Ok(unusual()));
        }
    }
}

#[test]
fn a_relative_store_lies_beside_the_file() {
    let store =
        |text: &str| Config::from_bytes(text.as_bytes(), Path::new("/etc/s/s.toml")).unwrap().store;
    assert_eq!(store("domain = 'a'\nstore = 'data/x.db'"), Path::new("/etc/s/data/x.db"));
    assert_eq!(store("domain = 'a'\nstore = '/var/x.db'"), Path::new("/var/x.db"));
}

#[test]
fn origins_are_spelled_as_browsers_send_them() {
    let config = read("domain = 'a'\nhttp.origins = 'HTTPS://Ops.example:443/'").unwrap();
    assert_eq!(config.http.origins, ["https://ops.example"]);
}

#[test]
fn every_error_names_the_file_the_line_and_the_key() {
    for (rest, expected) in [
        ("[http]\nlisen = 1", "3: http.lisen: unknown key; did you mean listen?"),
        ("[cluster]\ndatabase = 'mysql://a'", "3: cluster.database: expected a URL such as"),
        ("[cluster]\naddress = '192.0.2.1:5060'", "3: cluster.address: needs cluster.database"),
        (
            "sip.listen = '0.0.0.0:5060'\ncluster.database = 'postgres://a'",
            "3: cluster.database: needs cluster.address",
        ),
        ("[htpp]\nlisten = 1", "2: htpp: unknown key; did you mean http?"),
        ("[sip]\nports = 1", "3: sip.ports: unknown key; did you mean ports under [media]?"),
        ("[sip]\nstore = 1", "3: sip.store: unknown key; did you mean store, above the first"),
        ("[sip]\nzzz = 1", "3: sip.zzz: unknown key; the keys here are listen, trusted_peers"),
        ("http = 1", "2: http: must be a section"),
        ("[http]\nlisten = 8080", "3: http.listen: expected an IP address and a port"),
        ("[http]\nlisten = 127.0.0.1:80", "3: http.listen: "),
        ("[http]\nlisten = “x”", "3: http.listen: "),
        ("[http]\norigins = ['https://a/b']", "3: http.origins: expected an origin"),
        ("[http", "2: [http]: "),
        ("domain = 'b'", "2: domain: duplicate key"),
        ("store = \"C:\\temp\"", "2: store: expected a file's path, in 'single quotes'"),
        ("[sip]\nlisten = []", "3: sip.listen: needs at least one address"),
        ("[sip]\nlisten = '0.0.0.0:8080'", "3: sip.listen: 0.0.0.0:8080 needs the same port"),
        ("[sip]\ntrusted_peers = [\n'::1',\n'10.0.0.0/8']", "5: sip.trusted_peers: expected"),
        ("[off_network]\nlisten = '0.0.0.0:5060'", "3: off_network.listen: 0.0.0.0:5060 needs a"),
        ("[http]\ntls = true", "3: http.tls: needs certificate and key under [tls]"),
        ("[sip]\ntls_listen = '[::]:1'", "3: sip.tls_listen: needs certificate and key"),
        ("[tls]\nkey = 'k'", "3: tls.key: needs tls.certificate"),
        ("[tls]\nkey = 'k'\ncert = 'c'", "4: tls.cert: unknown key; did you mean certificate?"),
        ("[oidc]\nissuer = 'http://id.example'", "3: oidc.issuer: the URL must start with https"),
        ("[oidc]\nissuer = 'https://id.example'", "3: oidc.issuer: needs client_id"),
        ("[oidc]\naudience = 'a'", "3: oidc.audience: needs oidc.issuer"),
        (
            "[client_only]\nproxy = 'core.example'",
            "3: client_only.proxy: expected a host and a port",
        ),
        ("[client_only]\nca = 'c'", "3: client_only.ca: needs client_only.proxy"),
        ("[client_only]\nproxy = 'a:1'\ntokenurl = 1", "4: client_only.tokenurl: unknown key"),
        ("[client_only]\nxcap_url = 'http://a.example'", "3: client_only.xcap_url: the URL must"),
        (
            "encryption.policy = 'required'\n[client_only]\nproxy = 'a:1'\ntoken_url = 'https://a'\nxcap_url = 'https://a'",
            "4: client_only.proxy: needs client_only.kms_url",
        ),
        ("[media]\nports = '9-5'", "3: media.ports: expected a range"),
        ("[media]\nadvertised_address = '0.0.0.0'", "3: media.advertised_address: expected"),
        ("[calls]\nprivate_calls = 'no'", "3: calls.private_calls: expected true or false"),
        ("[calls]\nmax_calls = -1", "3: calls.max_calls: expected a whole number from 1"),
        ("[calls]\nsession_expires_seconds = 89", "3: calls.session_expires_seconds: expected"),
        (
            "calls.max_affiliations = 201\nsignalling_protection.confidentiality = true",
            "3: signalling_protection.confidentiality: needs calls.max_affiliations",
        ),
        (
            "encryption.policy = 'off'\nsignalling_protection.integrity = true",
            "3: signalling_protection.integrity: needs keys",
        ),
    ] {
        let error = read(format!("domain = 'a'\n{rest}")).unwrap_err();
        assert!(error.starts_with(&format!("s.toml:{expected}")), "{error}");
    }
    assert!(read("").unwrap_err().starts_with("s.toml:1: domain: is missing"));
    assert!(read("domain = 'a:5060'").unwrap_err().starts_with("s.toml:1: domain: expected"));
    assert!(read(b"\n# Zo\xeb").unwrap_err().starts_with("s.toml:2: this line is neither UTF-8"));
}

#[test]
fn a_damaged_file_is_read_or_refused_with_a_line() {
    let mut random = StdRng::seed_from_u64(1);
    let intact = unusual().to_toml().into_bytes();
    for _ in 0..500 {
        let mut bytes = intact[..random.random_range(1..=intact.len())].to_vec();
        let at = random.random_range(0..bytes.len());
        bytes[at] = random.random();
        assert!(read(bytes).err().is_none_or(|error| error.starts_with("s.toml:")));
    }
}

#[test]
fn a_partner_is_trusted_by_its_address_only_without_tls_and_a_fault_names_its_line() {
    let file =
        |more: &str| format!("domain = 'a.example'\n\n[[partners]]\ndomain = 'B.example'\n{more}");
    let listed = "address = '192.0.2.5:5060'\ntransport = 'UDP'\n";
    let partner = read(file(&format!("{listed}people = 'ann'"))).unwrap().partners.remove(0);
    assert_eq!(partner.addresses, [partner.address.ip()]);
    assert_eq!(partner.people, [("sip:ann@b.example".parse().unwrap(), "ann@b.example".into())]);
    for (more, expected) in [
        (String::new(), "s.toml:3: partners.address: needs"),
        (
            "adress = '192.0.2.5:5061'".into(),
            "s.toml:5: partners.adress: unknown key; did you mean address?",
        ),
        (
            "address = '192.0.2.5:5061'".into(),
            "s.toml:3: partners.transport: TLS, the default, needs",
        ),
        (
            format!("{listed}groups = ['x@c.example']"),
            "s.toml:7: partners.groups: expected a name in b.example",
        ),
        (
            format!("{listed}[[partners]]\ndomain = 'c.example'\n{listed}"),
            "s.toml:9: partners.address: is another",
        ),
    ] {
        let error = read(file(&more)).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn what_each_earlier_init_wrote_means_what_it_meant() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/configs");
    for number in 1..=14 {
        let mut expected = Config::new("a.example");
        // `init` has made a certificate since the sixth.
        (expected.tls, expected.http.tls) = ((number >= 6).then(TlsFiles::default), number >= 6);
        let text = std::fs::read(folder.join(format!("{number:02}.toml"))).unwrap();
        assert_eq!(read(text), Ok(expected), "{number}");
    }
}
