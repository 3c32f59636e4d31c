//! A real OpenID Connect provider signs people in, and its tokens open SIP and the KMS.

use std::fs;

use sightline_e2e::{Provider, browser::Console};

use super::*;

const AUDIENCE: &str = "https://video.example";

fn site(provider: &Provider) -> Result<Site> {
    let site = Site::new()?;
    let keys = format!(
        "[oidc]\nissuer = '{}'\nclient_id = 'console'\nclient_secret_file = 'secret'\n\
         audience = '{AUDIENCE}'\nname = 'County ID'\n",
        provider.issuer
    );
    site.configure("[oidc]\n", &keys)?;
    fs::write(site.file("secret"), format!("{}\r\n", Provider::SECRET))?;
    site.add_user("ann", "dispatcher")?;
    Ok(site)
}

async fn sign_in_at_provider(console: &Console, user: &str) -> Result<()> {
    console.click("Sign in with County ID").await?;
    name_oneself(console, user).await
}

async fn name_oneself(console: &Console, user: &str) -> Result<()> {
    let client = &console.browser.client;
    let field = client.wait().for_element(fantoccini::Locator::Css("[name=user]")).await?;
    field.send_keys(user).await?;
    console.click("Continue").await
}

#[tokio::test]
async fn the_provider_signs_in_those_who_have_an_account_here() -> Result<()> {
    let provider = Provider::start()?;
    let site = site(&provider)?;
    let (_service, http, _) = serve(&site)?;
    let console = Console::open(http).await?;
    console.click("Sign in with County ID").await?;
    console.sees("[role=alert]", "cannot be reached").await?;
    assert_eq!(console.accessibility_violations().await?, [""; 0]);

    provider.reset("RS256", http)?;
    sign_in_at_provider(&console, "").await?;
    console.sees("[role=alert]", "did not sign you in").await?;
    sign_in_at_provider(&console, "nobody").await?;
    console.sees("[role=alert]", "no account").await?;
    for field in ["nonce", "code_challenge"] {
        let begun =
            "fetch('/api/provider', {method: 'POST'}).then(it => it.json()).then(it => it.url)";
        let url: String = console.eval(begun).await?;
        let another =
            url.replace(&format!("&{field}="), &format!("&{field}={}&x=", "A".repeat(43)));
        console.browser.client.goto(&another).await?;
        name_oneself(&console, "ann").await?;
        console.sees("[role=alert]", "was not accepted").await?;
    }

    provider.reset("ES256", http)?;
    sign_in_at_provider(&console, "ann").await?;
    console.sees(".standing", "Connected").await?;
    assert_eq!(console.faults().await?, [""; 0]);

    site.run("users disable ann")?;
    sign_in_at_provider(&console, "ann").await?;
    console.sees("[role=alert]", "disabled").await
}

#[test]
fn a_response_counts_only_with_its_browsers_cookie_and_a_code_that_the_provider_knows() -> Result<()>
{
    let provider = Provider::start()?;
    let site = site(&provider)?;
    let (_service, http, _) = serve(&site)?;
    provider.reset("ES256", http)?;
    let begin = || -> Result<(String, String)> {
        let origin = format!("http://{http}");
        let response = api::request(http, "POST", "/api/provider", &[("Origin", &origin)], "")?;
        let cookie = response.headers()["set-cookie"].to_str()?.split(';').take(1).collect();
        let body = String::from_utf8(response.into_body())?;
        Ok((cookie, body.split('&').find(|it| it.starts_with("state=")).unwrap().into()))
    };
    let ((cookie, state), (other, _)) = (begin()?, begin()?);
    for (cookie, query, outcome) in [
        ("", format!("code=x&{state}"), "stale"),
        (&other, format!("code=x&{state}"), "stale"),
        (&cookie, "code=x".into(), "stale"),
        (&cookie, format!("code=x&{state}"), "failed"),
    ] {
        let path = format!("/api/provider/callback?{query}");
        let response = api::request(http, "GET", &path, &[("Cookie", cookie)], "")?;
        assert_eq!(response.headers()["location"], format!("/#sign-in-{outcome}"));
    }
    assert_eq!(api::metric(http, "sightline_web_sign_ins_total")?, 0.0);
    Ok(())
}

#[test]
fn its_tokens_open_sip_and_the_kms_across_a_change_of_keys() -> Result<()> {
    let (provider, foreign) = (Provider::start()?, Provider::start()?);
    let site = site(&provider)?;
    site.configure("require_token = false", "require_token = true")?;
    let (_service, http, sip) = serve(&site)?;
    provider.reset("RS256", http)?;
    foreign.reset("ES256", http)?;
    let first = provider.token("ann", AUDIENCE, SERVICE)?;
    let keys = provider.token("ann", AUDIENCE, KEYS)?;
    for (token, status, cause) in [
        (&first, 200, ""),
        (&keys, 403, "insufficient_scope"),
        (&provider.token("ann", "https://other.example", SERVICE)?, 401, "audience"),
        (&provider.token("nobody", AUDIENCE, SERVICE)?, 401, "unknown"),
        (&foreign.token("ann", AUDIENCE, SERVICE)?, 401, "issuer"),
    ] {
        let outcome = present(http, token)?;
        assert!(outcome.0 == status && outcome.1.contains(cause), "{cause}: {outcome:?}");
    }
    let bearer = [("Authorization", &*format!("Bearer {keys}"))];
    let answer = api::request(http, "POST", "/keymanagement/identity/v1/init", &bearer, "")?;
    assert_eq!(answer.status(), 200);

    provider.reset("ES256", http)?;
    let second = provider.token("ann", AUDIENCE, SERVICE)?;
    fs::write(site.file("token"), &second)?;
    unit(&site, "ann", &format!("{sip} --token-file token"))?.line_after("in service")?;
    assert_eq!(present(http, &first)?.0, 401);

    drop(provider);
    assert_eq!(present(http, &second)?.0, 200);
    site.run("users disable ann")?;
    sightline_e2e::wait::blocking("the token to lapse", || {
        Ok((present(http, &second)?.0 == 401).then_some(()))
    })
}
