//! A small HTTP client, for the servers that hand out tokens and keys.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::{Method, Request, Response, client::conn::http1, header};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};
use url::{Host, Position, Url};

use crate::tls::Trust;

/// For a whole exchange, from looking the host up to the last byte.
const TIMEOUT: Duration = Duration::from_secs(15);
/// Bytes in a response's body, unless a client takes more.
const MAX_BODY: usize = 1 << 20;

/// Reads a URL that secrets may be sent to: HTTPS, or plain HTTP to this machine.
pub fn parse_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text.trim()).map_err(|_| "not a URL such as https://example.org/path")?;
    check(&url).map(|()| url)
}

fn check(url: &Url) -> Result<(), &'static str> {
    let local = url.host().is_some_and(|host| match host {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback(),
        Host::Ipv6(address) => address.is_loopback(),
    });
    if !url.username().is_empty() || url.password().is_some() {
        return Err("the URL must not hold a name or a password");
    }
    match url.scheme() {
        "https" => Ok(()),
        "http" if local => Ok(()),
        _ => Err("the URL must start with https://, or with http:// on loopback"),
    }
}

/// Makes each request on a connection of its own. It follows no redirect and uses no proxy.
#[derive(Clone)]
pub struct HttpClient {
    trust: Trust,
    max_body: usize,
}

impl HttpClient {
    /// A client that believes the servers whose certificates lead to `trust`.
    pub fn new(trust: Trust) -> Self {
        Self { trust, max_body: MAX_BODY }
    }

    /// The same for responses of up to that many bytes, in whole MiB.
    pub fn taking(self, max_body: usize) -> Self {
        Self { max_body, ..self }
    }

    /// Posts a form, with these further `headers`.
    pub async fn post_form(
        &self,
        url: &Url,
        headers: &[(&str, &str)],
        fields: &[(&str, &str)],
    ) -> Result<Response<Bytes>> {
        let form =
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let headers = [headers, &[("Content-Type", "application/x-www-form-urlencoded")]].concat();
        self.request(Method::POST, url, &headers, form.into()).await
    }

    /// The response, whatever its status. `url` has to be one that [`parse_url`] takes.
    pub async fn request(
        &self,
        method: Method,
        url: &Url,
        headers: &[(&str, &str)],
        body: Bytes,
    ) -> Result<Response<Bytes>> {
        check(url).map_err(|cause| anyhow!(cause))?;
        let start = Request::builder()
            .method(method)
            .uri(&url[Position::BeforePath..Position::AfterQuery])
            .header(header::HOST, &url[Position::BeforeHost..Position::AfterPort]);
        let request = headers.iter().fold(start, |it, (name, value)| it.header(*name, *value));
        timeout(TIMEOUT, self.dial(url, request.body(Full::new(body))?))
            .await
            .unwrap_or_else(|_| Err(anyhow!("no answer within {} s", TIMEOUT.as_secs())))
            .with_context(|| format!("the request to {} failed", &url[..Position::AfterPath]))
    }

    async fn dial(&self, url: &Url, request: Request<Full<Bytes>>) -> Result<Response<Bytes>> {
        let (host, port) = url.host_str().zip(url.port_or_known_default()).context("no host")?;
        let stream = TcpStream::connect((host.trim_matches(['[', ']']), port)).await?;
        stream.set_nodelay(true)?;
        match url.scheme() {
            "https" => {
                exchange(self.trust.connect(host, stream).await?, request, self.max_body).await
            }
            _ => exchange(stream, request, self.max_body).await,
        }
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<Full<Bytes>>,
    max_body: usize,
) -> Result<Response<Bytes>> {
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
    let response = async move {
        let (head, body) = sender.send_request(request).await?.into_parts();
        match Limited::new(body, max_body).collect().await {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => {
                Err(anyhow!("the answer is over {} MiB", max_body >> 20))
            }
            Err(error) => Err(anyhow!(error)),
        }
    };
    // The connection ends when the response has dropped its sender, and fails it if it fails.
    tokio::join!(response, connection).0
}
