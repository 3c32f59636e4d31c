//! Every HTTP route and every WebSocket command, as a stranger and as each role. A route or a
//! command that has no row here fails its test.

mod commands;
mod routes;

use super::*;

/// Each is also the name of the user who has it, but for a suffix.
const ROLES: [&str; 4] = ["unit", "dispatcher", "supervisor", "admin"];

/// A site with the users `unit1`, `dispatcher1` and so on.
fn site() -> Result<Site> {
    let site = Site::new()?;
    ROLES.iter().try_for_each(|role| site.add_user(&format!("{role}1"), role))?;
    Ok(site)
}
