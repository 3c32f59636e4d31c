//! Janus's streaming plugin, with one RTP mountpoint.

use std::{fs, net::SocketAddr, process::Command};

use anyhow::{Context, Result, ensure};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use sightline_e2e::{Process, free_ports, viewer::Viewer, wait::PATIENCE};
use tokio::{net::TcpStream, time::timeout};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, tungstenite::client::IntoClientRequest};

use super::{ADDRESS, Stage};

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// Starts Janus, and has each viewer watch through a WebSocket of its own, as a console has.
pub(super) async fn stage(count: usize) -> Result<Stage> {
    let port = free_ports()?;
    let (mut process, folder) = start(port)?;
    process.line_after("WebSockets thread started")?;
    let (mut viewers, mut sockets) = (Vec::new(), Vec::new());
    for _ in 0..count {
        let (viewer, socket) = watch(port).await?;
        viewers.push(viewer);
        sockets.push(socket);
        if viewers.len() % 10 == 0 {
            viewers.iter_mut().try_for_each(|viewer| viewer.sweep(|_| ()))?;
        }
    }
    let socket = std::net::UdpSocket::bind("127.0.0.1:0")?;
    let input = SocketAddr::from(([127, 0, 0, 1], port + 2));
    Ok(Stage { process, viewers, socket, input, _kept: Box::new((sockets, folder)) })
}

fn start(port: u16) -> Result<(Process, tempfile::TempDir)> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().display();
    let library = format!("/usr/lib/{}-linux-gnu/janus", std::env::consts::ARCH);
    for (kind, name) in [("plugins", "streaming"), ("transports", "websockets")] {
        let file = format!("{kind}/libjanus_{name}.so");
        fs::create_dir(folder.path().join(kind))?;
        fs::copy(format!("{library}/{file}"), folder.path().join(file)).context("install janus")?;
    }
    // Its default, a thread for each viewer, takes more time and more memory.
    let loops = std::thread::available_parallelism()?;
    let core = format!(
        "general: {{ plugins_folder = \"{path}/plugins\"; transports_folder = \"{path}/transports\"
           events_folder = \"{path}\"; loggers_folder = \"{path}\"; interface = \"127.0.0.1\"
           session_timeout = 0; event_loops = {loops} }}
         nat: {{ ignore_mdns = true; ice_enforce_list = \"{ADDRESS}\" }}"
    );
    let transport = format!("general: {{ ws = true; ws_port = {port}; ws_ip = \"127.0.0.1\" }}");
    let plugin = format!(
        "clip: {{ type = \"rtp\"; id = 1; audio = false; video = true; videoport = {}
           videoiface = \"127.0.0.1\"; videopt = 105; videocodec = \"h264\"
           videofmtp = \"packetization-mode=1;profile-level-id=42e01f\" }}",
        port + 2
    );
    for (name, text) in
        [("", core), (".transport.websockets", transport), (".plugin.streaming", plugin)]
    {
        fs::write(folder.path().join(format!("janus{name}.jcfg")), text)?;
    }
    let mut command = Command::new("janus");
    command.args(["--disable-colors", "--configs-folder"]).arg(folder.path());
    Ok((Process::spawn(&mut command)?, folder))
}

async fn watch(port: u16) -> Result<(Viewer, Socket)> {
    let mut request = format!("ws://127.0.0.1:{port}").into_client_request()?;
    request.headers_mut().insert("Sec-WebSocket-Protocol", "janus-protocol".parse()?);
    let (mut owned, _) = tokio_tungstenite::connect_async_with_config(request, None, true).await?;
    let socket = &mut owned;
    let session = ask(socket, json!({ "janus": "create" })).await?["data"]["id"].take();
    let attach =
        json!({ "janus": "attach", "session_id": session, "plugin": "janus.plugin.streaming" });
    let handle = ask(socket, attach).await?["data"]["id"].take();
    let message = |body| json!({ "janus": "message", "session_id": session, "handle_id": handle, "body": body });
    let offer = ask(socket, message(json!({ "request": "watch", "id": 1 }))).await?;
    let offer = offer["jsep"]["sdp"].as_str().with_context(|| format!("no offer in {offer}"))?;
    let mut viewer = Viewer::new(ADDRESS)?;
    viewer.connect(offer)?;
    let mut start = message(json!({ "request": "start" }));
    start["jsep"] = json!({ "type": "answer", "sdp": viewer.answer(offer)? });
    ask(socket, start).await?;
    viewer.shake_hands()?;
    Ok((viewer, owned))
}

/// Sends a request, and gives its result.
async fn ask(socket: &mut Socket, mut request: Value) -> Result<Value> {
    request["transaction"] = "bench".into();
    socket.send(request.to_string().into()).await?;
    loop {
        let message = timeout(PATIENCE, socket.next()).await?.context("Janus hung up")??;
        let reply: Value = serde_json::from_str(message.to_text()?)?;
        ensure!(reply["janus"] != "error", "{reply}");
        if reply["janus"] != "ack" && reply["transaction"] == "bench" {
            return Ok(reply);
        }
    }
}
