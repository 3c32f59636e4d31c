//! Against xmlsec1, xmllint and openssl, which `scripts/setup test` installs.

use std::{fs, path::Path, process::Command};

use tempfile::TempDir;

use super::*;
use crate::protection::{canonical::canonical, tree::Node};

/// The base64 of [`CSK_ID`].
const KEY_NAME: &str = "Krze8A==";
/// All that canonical form has a rule for, and that we accept.
const AWKWARD: &str = "<?xml version='1.0'?>\r\n<!-- c --><r xmlns='urn:r' xmlns:z='urn:a' xmlns:a='urn:z' \
    b = 'x&#9;\"\n&lt;>&#13;' a:k='1' z:k='2' xml:lang='en'>\r\n <e xmlns='urn:r' xmlns:a='urn:y'/><!-- c -->\
    <a:f xmlns=''><g xmlns='' xmlns:a='urn:z'>é&#xD;&amp;&apos;\"><![CDATA[<&>]]></g></a:f ></r>\n";

/// A folder with the two keys in it, as openssl derives them.
struct Bench(TempDir);

impl Bench {
    fn new() -> Self {
        let bench = Self(TempDir::new().unwrap());
        for (file, code) in [("aes", 0x51), ("hmac", 0x52)] {
            let length = [0, USER.len() as u8];
            bench.write(
                "input",
                [&[code], USER.as_bytes(), &length, &CSK_ID.to_be_bytes(), &[0, 4]].concat(),
            );
            let key = str::from_utf8(CSK).unwrap();
            let whole =
                bench.run("openssl", &["dgst", "-sha256", "-binary", "-hmac", key, "input"]);
            bench.write(file, &whole[16..]);
        }
        bench
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(file), content).unwrap();
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Vec<u8> {
        let output = Command::new(program).args(arguments).current_dir(&self.0).output();
        let output = output.unwrap_or_else(|error| panic!("{program}: {error}"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    fn xmlsec(&self, command: &str, arguments: &[&str]) -> Vec<u8> {
        let (aes, hmac) = (format!("--aeskey:{KEY_NAME}"), format!("--hmackey:{KEY_NAME}"));
        let key = if command.ends_with("crypt") { [&aes, "aes"] } else { [&hmac, "hmac"] };
        self.run("xmlsec1", &[&[command], &key[..], arguments].concat())
    }
}

#[test]
fn xmlsec_verifies_each_of_our_signatures() {
    let (bench, body) = (Bench::new(), protect(&everything(), Protection::FULL));
    bench.write("signatures", &body.0.last().unwrap().content);
    let signed: Vec<&Arc<Part>> =
        body.0.iter().filter(|it| signature::content_id(it).is_some()).collect();
    assert_eq!(signed.len(), 7);
    for (index, part) in signed.into_iter().enumerate() {
        bench.write("part", &part.content);
        let map = format!("--url-map:cid:{}", signature::content_id(part).unwrap());
        let node = format!("/*/*[{}]", index + 1);
        bench.xmlsec("--verify", &[&map, "part", "--node-xpath", &node, "signatures"]);
    }
}

#[test]
fn xmlsec_decrypts_each_of_our_elements() {
    let (bench, mut body) = (Bench::new(), protect(&Body::from(&info()), ENCRYPTED));
    while body.seems_protected() {
        bench.write("part", &body.0[0].content);
        body = Body(vec![part(Info::TYPE, bench.xmlsec("--decrypt", &["part"]))]);
    }
    assert_eq!(body.get(), Ok(Some(info())));
}

#[test]
fn we_open_what_xmlsec_encrypts_and_signs() {
    let bench = Bench::new();
    let key = format!("<ds:KeyInfo><ds:KeyName>{KEY_NAME}</ds:KeyName></ds:KeyInfo>");
    let dsig = "xmlns:ds='http://www.w3.org/2000/09/xmldsig#'";
    let c14n = "Algorithm='http://www.w3.org/TR/2001/REC-xml-c14n-20010315'";
    bench.write("plain", &small().0[0].content);
    bench.write(
        "template",
        format!(
            "<x:EncryptedData xmlns:x='http://www.w3.org/2001/04/xmlenc#' {dsig} Type='http://www.w3.org/2001/04/xmlenc#Content'>
             <x:EncryptionMethod Algorithm='http://www.w3.org/2009/xmlenc11#aes128-gcm'/>{key}
             <x:CipherData><x:CipherValue/></x:CipherData></x:EncryptedData>"
        ),
    );
    let sealed =
        bench.xmlsec("--encrypt", &["--xml-data", "plain", "--node-xpath", "/*/*/*", "template"]);
    bench.write("part", &sealed);
    let mut sealed = part(Info::TYPE, sealed);
    Arc::make_mut(&mut sealed).headers.push("Content-ID", "<info@x>");
    for transforms in
        [String::new(), format!("<ds:Transforms><ds:Transform {c14n}/></ds:Transforms>")]
    {
        bench.write(
            "template",
            format!(
                "<signatures xmlns='urn:3gpp:ns:mcpttSignedDoc:1.0' {dsig} xml:lang='en'>
                 <ds:Signature Id='signature1' xmlns:b='urn:b'><ds:SignedInfo> <!-- note -->
                 <ds:CanonicalizationMethod {c14n}/>
                 <ds:SignatureMethod Algorithm='http://www.w3.org/2001/04/xmldsig-more#hmac-sha256'/>
                 <ds:Reference URI='cid:info@x' Id='r'>{transforms}
                 <ds:DigestMethod Algorithm='http://www.w3.org/2001/04/xmlenc#sha256'/><ds:DigestValue/>
                 </ds:Reference></ds:SignedInfo><ds:SignatureValue/>{key}</ds:Signature></signatures>"
            ),
        );
        let signatures = bench.xmlsec("--sign", &["--url-map:cid:info@x", "part", "template"]);
        let body = Body(vec![sealed.clone(), part(signature::TYPE, signatures)]);
        assert_eq!(open(&body, Protection::FULL).unwrap().get::<Info>(), small().get());
    }
}

#[test]
fn our_canonical_form_is_xmllints() {
    let bench = Bench::new();
    // xmllint keeps comments.
    bench.write("document", AWKWARD.replace("<!-- c -->", ""));
    let theirs =
        String::from_utf8(bench.run("xmllint", &["--nonet", "--c14n", "document"])).unwrap();
    assert_eq!(canonical(&[], &Node::parse(AWKWARD).unwrap()), theirs);
}

#[test]
fn encrypted_info_is_valid_by_the_standards_schema() {
    let schema =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../../shared/reference/xsd/all.xsd");
    if !schema.exists() {
        return eprintln!("skipped: validation against {}, which is absent", schema.display());
    }
    let bench = Bench::new();
    bench.write("part", &protect(&Body::from(&info()), ENCRYPTED).0[0].content);
    bench.run("xmllint", &["--nonet", "--noout", "--schema", schema.to_str().unwrap(), "part"]);
}
