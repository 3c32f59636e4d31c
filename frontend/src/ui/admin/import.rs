//! Importing a roster or XML documents, after a preview.

use js_sys::{Array, Function, Promise, Uint8Array};
use leptos::{html, prelude::*, task::spawn_local};
use serde_json::{Value, json};
use sightline_shared::admin::{Change, MAX_IMPORT_BYTES, Report};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;

use super::{
    Admin, Outcome,
    list::{cell, head},
    short,
};
use crate::{browser, http};

/// The most changes that a preview lists.
const SHOWN: usize = 1000;
const EXAMPLE: &str = "id,name,role,groups,password\nengine7,Engine 7,unit,fire;medics,\nann,Ann Berg,dispatcher,fire,correct-horse";

/// Files as they were read, so that what is imported is what was previewed.
#[derive(Clone)]
struct Upload {
    name: String,
    route: &'static str,
    media_type: &'static str,
    body: Vec<u8>,
}

impl Upload {
    fn request(&self, dry_run: bool) -> (&'static str, String, http::Body) {
        let body = Some((self.media_type, Uint8Array::from(&self.body[..]).into()));
        ("POST", format!("/api/admin/{}?dry_run={dry_run}", self.route), body)
    }
}

pub fn section() -> AnyView {
    let (admin, field) = (Admin::current(), NodeRef::<html::Input>::new());
    let preview = RwSignal::new(None::<(Upload, Report)>);
    let chosen = move |_| {
        let Some(field) = field.get_untracked() else { return };
        let files: Vec<JsValue> = Array::from(&browser::property(&field, "files")).to_vec();
        // The same file can then be chosen again, once it is mended.
        field.set_value("");
        preview.set(None);
        spawn_local(async move {
            match read(&files).await {
                _ if files.is_empty() || admin.busy.is_disposed() => {}
                Ok(upload) => admin.ask(upload.request(true), move |report| {
                    preview.try_set(Some((upload, report)));
                }),
                Err(text) => admin.outcome.set(Some(Outcome::Failed(text.into()))),
            }
        });
    };
    let import = move |_| {
        let Some(request) = preview.with_untracked(|it| Some(it.as_ref()?.0.request(false))) else {
            return;
        };
        admin.ask(request, move |report: Report| {
            preview.try_set(None);
            admin.close(Some(Outcome::Done(report.summary())));
        });
    };
    let summary = move || match &*preview.read() {
        _ if admin.busy.get() => "Working…".into(),
        Some((upload, report)) => format!("{} · {}", upload.name, report.summary()),
        None => String::new(),
    };
    let nothing = move || preview.read().as_ref().is_none_or(|it| it.1.changes.is_empty());
    view! {
        <div class="listing import">
            <div class="bar">
                <input type="file" hidden multiple accept=".csv,.tsv,.txt,.xml" node_ref=field on:change=chosen />
                <button class="button" on:click=move |_| _ = field.get().map(|it| it.click())>
                    "Choose files…"
                </button>
                <span class="tally" role="status">{summary}</span>
                <button class="button primary end" disabled=nothing on:click=import>"Apply changes"</button>
            </div>
            <div class="scroll" tabindex="0" role="group" aria-label="Preview">
                {move || preview.read().as_ref().map_or_else(guide, |it| table(admin, &it.1))}
            </div>
        </div>
    }
    .into_any()
}

fn guide() -> AnyView {
    view! {
        <div class="guide">
            <p>"Choose a file to see what it would change. Nothing changes until you apply it, and then all of it does."</p>
            <h3>"A roster, as CSV"</h3>
            <pre>{EXAMPLE}</pre>
            <p>"Only id is required. Missing groups are added, and a user leaves the groups that their row does not name. Users who are not in the file stay as they are."</p>
            <h3>"User profiles and group documents, as XML"</h3>
            <p>"Any number of files of TS 24.484 and TS 24.481. To export one, open the user or the group."</p>
        </div>
    }
    .into_any()
}

fn table(admin: Admin, report: &Report) -> AnyView {
    let directory = admin.directory.get_untracked();
    let row = |Change { action, kind, id, name, details }: &Change| {
        let action = format!("{} {kind}", if action == "add" { "Add" } else { "Change" });
        let cells = [action, name.clone(), short(&directory, id).into(), details.join("; ")];
        view! { <tr>{cells.map(cell)}</tr> }
    };
    let rows = report.changes.iter().take(SHOWN).map(row).collect_view();
    let rest =
        report.changes.len().checked_sub(SHOWN + 1).map(|it| format!("And {} more.", it + 1));
    let notes =
        report.notes.iter().take(SHOWN).map(|it| view! { <p class="problem">{it.clone()}</p> });
    view! {
        {notes.collect_view()}
        <table class="table">{head(&["Change", "Name", "ID", "Details"])} <tbody>{rows}</tbody></table>
        <p class="empty">{rest}</p>
    }
    .into_any()
}

async fn read(files: &[JsValue]) -> Result<Upload, &'static str> {
    const UNREADABLE: &str = "The file cannot be read.";
    let names: Vec<String> = files.iter().map(|it| browser::text_property(it, "name")).collect();
    let is_xml = names.iter().all(|it| it.to_lowercase().ends_with(".xml"));
    let size: f64 = files.iter().filter_map(|it| browser::property(it, "size").as_f64()).sum();
    // XML travels in base64, with its files' names.
    if size > if is_xml { 5 << 20 } else { MAX_IMPORT_BYTES } as f64 {
        return Err("The page takes a roster of up to 8 MiB, or 5 MiB of XML at a time.");
    }
    let name = match &names[..] {
        [only] => only.clone(),
        _ if is_xml => format!("{} files", names.len()),
        _ => return Err("Choose one roster, or any number of files that end in .xml."),
    };
    let mut documents: Vec<Value> = Vec::new();
    for (file, name) in files.iter().zip(names) {
        let body = bytes(file).await.map_err(|_| UNREADABLE)?;
        if !is_xml {
            return Ok(Upload { name, route: "roster", media_type: "text/csv", body });
        }
        let base64 = window().btoa(&body.into_iter().map(char::from).collect::<String>());
        documents.push(json!({ "name": name, "base64": base64.map_err(|_| UNREADABLE)? }));
    }
    let body = json!({ "files": documents }).to_string().into_bytes();
    Ok(Upload { name, route: "documents", media_type: "application/json", body })
}

async fn bytes(file: &JsValue) -> Result<Vec<u8>, JsValue> {
    let read: Function = browser::property(file, "arrayBuffer").dyn_into()?;
    let buffer = JsFuture::from(read.call0(file)?.dyn_into::<Promise>()?).await?;
    Ok(Uint8Array::new(&buffer).to_vec())
}
