use std::{fmt::Debug, time::Duration};

use proptest::prelude::*;

use super::*;
use crate::{
    Content, McVideoId, Protection,
    testing::{damaged, seeded},
};

/// As another vendor might write them: with prefixes, in another order, and with more in them.
const PROFILE: &str = r#"<p:mcvideo-user-profile xmlns:p="urn:3gpp:ns:mcvideo:user-profile:1.0"
  xmlns:cp="urn:ietf:params:xml:ns:common-policy" XUI-URI="sip:ann@x.example" user-profile-index="1">
<p:OffNetwork><p:MCVideoGroupInfo><p:MCVideo-Group-ID><p:uri-entry>sip:far@x.example</p:uri-entry>
</p:MCVideo-Group-ID></p:MCVideoGroupInfo></p:OffNetwork>
<p:OnNetwork><p:MCVideoGroupInfo><p:MCVideo-Group-ID><p:uri-entry>sip:fire@x.example</p:uri-entry>
</p:MCVideo-Group-ID></p:MCVideoGroupInfo><p:MaxAffiliationsN2>8</p:MaxAffiliationsN2></p:OnNetwork>
<p:Common><p:UserAlias><p:alias-entry>Ann</p:alias-entry></p:UserAlias><p:PrivateCall><p:PrivateCallList>
<p:PrivateCallOnNetwork><p:PrivateCallURI><p:uri-entry>tel:+123</p:uri-entry></p:PrivateCallURI></p:PrivateCallOnNetwork>
<p:PrivateCallOnNetwork><p:PrivateCallURI><p:uri-entry>sip:ben@x.example</p:uri-entry>
<p:display-name>Ben</p:display-name></p:PrivateCallURI></p:PrivateCallOnNetwork>
</p:PrivateCallList></p:PrivateCall></p:Common>
<cp:ruleset><cp:rule id="a"><cp:actions><p:allow-private-call>1</p:allow-private-call></cp:actions></cp:rule>
<cp:rule id="b"><cp:actions><p:allow-private-call>false</p:allow-private-call><p:anyExt>
<p:allow-regroup>true</p:allow-regroup></p:anyExt></cp:actions></cp:rule></cp:ruleset>
</p:mcvideo-user-profile>"#;
const GROUP: &str = r#"<group xmlns="urn:oma:xml:poc:list-service" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0"
  xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:x="urn:oma:xml:xdm:extensions">
<list-service uri="sip:fire@x.example"><g:mcvideo-on-network-maximum-duration>PT1H30M</g:mcvideo-on-network-maximum-duration>
<display-name>Fire</display-name><list><entry uri="tel:+123"><g:mcvideo-mcvideo-id uri="sip:ann@x.example"/>
<g:user-priority>7</g:user-priority></entry><entry uri="sip:ben@x.example"/><entry uri="tel:+456"/></list>
<cp:ruleset><cp:rule id="a"><cp:conditions><is-list-member/></cp:conditions><cp:actions>
<join-handling>true</join-handling><g:mcvideo-allow-emergency-call>false</g:mcvideo-allow-emergency-call></cp:actions></cp:rule>
<cp:rule id="b"><cp:conditions><cp:identity><cp:one id="sip:ann@x.example"/></cp:identity></cp:conditions>
<cp:actions><allow-initiate-conference>true</allow-initiate-conference></cp:actions></cp:rule></cp:ruleset>
<x:supported-services><x:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcvideo"/></x:supported-services>
</list-service></group>"#;

fn id(name: &str) -> McVideoId {
    McVideoId::new(name, "x.example").unwrap()
}

fn service() -> ServiceConfiguration {
    let [emergency, imminent_peril, normal] = ["mcpttp.14", "mcpttq.9", "mcpttp.2"].map(Into::into);
    ServiceConfiguration {
        domain: "x.example".into(),
        protection: Protection { confidentiality: false, integrity: true },
        priorities: ResourcePriorities { emergency, imminent_peril, normal },
    }
}

fn changes() -> DocumentChanges {
    let change = |path: &str, previous: Option<&str>, new: Option<&str>| DocumentChange {
        path: path.into(),
        previous: previous.map(Into::into),
        new: new.map(Into::into),
    };
    DocumentChanges(vec![change("a/b", Some("1"), Some("2")), change("a/c", Some("3"), None)])
}

fn is_refused_or_stable<T: Content + PartialEq + Debug>(bytes: &[u8]) {
    if let Ok(read) = T::decode(bytes) {
        assert_eq!(T::decode(read.encode().as_bytes()), Ok(read));
    }
}

#[test]
fn another_vendors_profile_is_read() {
    let profile = UserProfile::decode(PROFILE.as_bytes()).unwrap();
    assert_eq!(profile.user, Entry { id: id("ann"), name: Some("Ann".into()) });
    assert_eq!(profile.contacts, [Entry { id: id("ben"), name: Some("Ben".into()) }]);
    assert_eq!(profile.groups, [Entry { id: id("fire"), name: None }]);
    assert_eq!((profile.enabled, profile.max_affiliations), (true, Some(8)));
    let rights = ["allow-private-call", "allow-regroup", "allow-force-auto-answer"];
    assert_eq!(rights.map(|it| profile.actions.flag(it)), [Some(true), Some(true), None]);
}

#[test]
fn another_vendors_group_is_read_unless_it_lacks_mcvideo() {
    let group = GroupDocument::decode(GROUP.as_bytes()).unwrap();
    assert_eq!(group.members.keys().collect::<Vec<_>>(), [&id("ann"), &id("ben")]);
    assert_eq!(group.allowed, ["join-handling".to_owned()].into());
    let (ann, ben) = (&group.members[&id("ann")], &group.members[&id("ben")]);
    assert!(ann.allowed.contains("allow-initiate-conference") && ben.allowed.is_empty());
    assert_eq!(ann.settings.value("user-priority"), Some(7));
    let limit = group.settings.duration("mcvideo-on-network-maximum-duration");
    assert_eq!(limit, Some(Duration::from_secs(5400)));
    let speech = GroupDocument::decode(GROUP.replace("icsi.mcvideo", "icsi.mcptt").as_bytes());
    assert_eq!(speech, Err("the group does not support MCVideo".into()));
}

#[test]
fn protection_is_on_unless_the_service_configuration_turns_it_off() {
    let text = service().encode();
    assert_eq!(ServiceConfiguration::decode(text.as_bytes()), Ok(service()));
    let silent = text.replace("confidentiality-protection", "other");
    assert_eq!(
        ServiceConfiguration::decode(silent.as_bytes()).unwrap().protection,
        Protection::FULL
    );
    assert!(ServiceConfiguration::decode(text.replace("mcpttq", "a,b").as_bytes()).is_err());
}

#[test]
fn a_path_is_read_with_or_without_escapes() {
    let odd = Document::Group(id("a%20b+c"));
    for document in [Document::Profile(id("ann")), Document::Service, odd] {
        assert!(document.paths().iter().all(|it| Document::at(it).as_ref() == Some(&document)));
    }
    let escaped = "/org.openmobilealliance.groups/global/byGroupID/sip%3Afire%40x.example";
    assert_eq!(Document::at(escaped), Some(Document::Group(id("fire"))));
    assert_eq!(Document::at(&format!("{escaped}/~~/group")), None);
}

#[test]
fn a_duration_is_read_only_in_the_schemas_form() {
    let read = |text: &str| Fields::default().with("span", Some(text)).duration("span");
    assert_eq!(read("P1DT1M0.5S"), Some(Duration::from_millis(86_460_500)));
    for bad in ["", "P", "15", "-PT1S", "PT-1S", "PT1S1M", "PTinfS", "P99999999999999999999Y"] {
        assert_eq!(read(bad), None, "{bad}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_profile_is_refused_or_can_be_written_again(bytes in damaged(PROFILE.into())) {
        is_refused_or_stable::<UserProfile>(&bytes);
    }

    #[test]
    fn a_damaged_group_is_refused_or_can_be_written_again(bytes in damaged(GROUP.into())) {
        is_refused_or_stable::<GroupDocument>(&bytes);
    }

    #[test]
    fn a_damaged_configuration_is_refused_or_can_be_written_again(bytes in damaged(service().encode().into())) {
        is_refused_or_stable::<ServiceConfiguration>(&bytes);
    }

    #[test]
    fn damaged_changes_are_refused_or_can_be_written_again(bytes in damaged(changes().encode().into())) {
        is_refused_or_stable::<DocumentChanges>(&bytes);
    }

    #[test]
    fn a_damaged_path_names_nothing_or_a_document_that_has_a_path(bytes in damaged(Document::Profile(id("ann")).paths().concat().into())) {
        if let Some(document) = Document::at(&String::from_utf8_lossy(&bytes)) {
            prop_assert_eq!(Document::at(&document.paths()[0]), Some(document));
        }
    }

    #[test]
    fn a_damaged_duration_is_refused_or_can_be_written_again(bytes in damaged("P1Y2M3DT4H5M6.5S".into())) {
        let fields = Fields::default().with("span", Some(String::from_utf8_lossy(&bytes)));
        let again = Fields::default().with_duration("span", fields.duration("span"));
        prop_assert_eq!(again.duration("span"), fields.duration("span"));
    }
}
