//! A client-only gateway on a server-only one: through Kamailio, and directly.

mod accounts;
mod calls;
mod guards;

use std::{fs, net::SocketAddr, path::Path};

use anyhow::Result;
use md5::{Digest, Md5};
use sightline_e2e::{Kamailio, Process, Site, free_ports};

/// A server without a console, whose users `desk` and `engine` are in the group `crew`.
fn server_only(site: Site) -> Result<Site> {
    site.configure("console = true", "console = false")?;
    site.configure("require_token = false", "require_token = true")?;
    site.run("users add desk --role supervisor --name Dispatch --password-stdin")?;
    site.run("users add engine --name Pumper --password-stdin")?;
    site.run("groups add crew")?;
    site.run("groups member crew desk engine --affiliated")?;
    Ok(site)
}

/// Starts a gateway that has no users, with these keys in `[client_only]` besides those for `url`.
fn client_only(url: &str, keys: &str) -> Result<(Site, Process, SocketAddr)> {
    let site = Site::new()?;
    let urls =
        format!("token_url = '{url}/idms/token'\nxcap_url = '{url}/xcap'\nkms_url = '{url}'");
    site.configure("[client_only]", &format!("[client_only]\n{urls}\n{keys}"))?;
    let mut service = Process::spawn(&mut site.command("serve --config sightline.toml")?)?;
    let http = service.line_after("Console: http://")?.parse()?;
    Ok((site, service, http))
}

/// The core of `docs/sip-core.cfg`. It has an address of its own, which is all that the server trusts.
struct Core {
    address: SocketAddr,
    _kamailio: Kamailio,
}

impl Core {
    const HOST: &str = "127.0.0.2";

    /// It keeps its passwords in the folder of `site`.
    fn start(site: &Site, server: SocketAddr, users: &[&str]) -> Result<Self> {
        let folder = site.file("passwords");
        fs::create_dir(&folder)?;
        fs::write(folder.join("version"), "table_name(str) table_version(int)\nsubscriber:7\n")?;
        let row = |name: &&str| {
            let secret = Md5::digest(format!("{name}:demo.example:{}", Site::PASSWORD));
            format!("{name}:{}\n", hex::encode(secret))
        };
        let rows: String = users.iter().map(row).collect();
        fs::write(folder.join("subscriber"), format!("username(str) ha1(str)\n{rows}"))?;
        let address: SocketAddr = format!("{}:{}", Self::HOST, free_ports()?).parse()?;
        let values = [
            "--substdef=!USERS_DOMAIN!demo.example!g".to_owned(),
            format!("--substdef=!CORE_ADDRESS!{address}!g"),
            format!("--substdef=!SERVER_ADDRESS!{server}!g"),
            format!("--substdef=!PASSWORDS_URL!text://{}!g", folder.display()),
        ];
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/sip-core.cfg");
        let values = values.each_ref().map(String::as_str);
        Ok(Self { address, _kamailio: Kamailio::start_with(&fs::read_to_string(file)?, &values)? })
    }
}
