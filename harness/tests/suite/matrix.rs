//! Tests of the page that `pwconform report` writes, in a real browser.

use std::fs;
use std::process::Command;

use crate::support::{Outcome, Scratch, allows, has_program, in_package, pwconform};

#[test]
#[ignore = "a long sweep"]
fn the_page_filters_opens_links_and_keeps_hostile_bytes_as_text() {
    let scratch = Scratch::new();
    // The library's name and the answers that it gives both reach the page.
    let fault = "static void fault(struct call *c) { real(c); if (IS(c, \"getpwnam\") && PW(c) && PW(c)->pw_uid == 42) PW(c)->pw_dir = \"</code><img src=x onerror=alert(1)>\\033\"; }";
    let source = scratch.write(
        "hostile.c",
        format!("#include \"{}\"\n{fault}\n", in_package("tests/faults/fault.h").display()),
    );
    let hostile = format!("preload:{}", scratch.compile("<img>.so", "cc -shared -fPIC", source));
    pwconform([
        "report",
        "--target",
        "reference:musl",
        "--target",
        &hostile,
        "--out",
        &scratch.path("out"),
    ])
    .exits(0);
    assert_eq!(fs::read_dir(scratch.path("out")).unwrap().count(), 1);
    let page = fs::read_to_string(scratch.path("out/index.html")).unwrap();
    assert!(
        page.contains("&lt;img src=x")
            && !page.contains("<img")
            && !page.contains(['\x1b'])
            && !page.contains("http:")
            && !page.contains("https:")
    );

    if has_program("chromium") {
        let script = fs::read_to_string(in_package("tests/support/matrix.js")).unwrap();
        let driven = scratch.write(
            "driven.html",
            page.replace("</body>", &format!("<script>{script}</script></body>")),
        );
        for width in [1300, 500] {
            let mut browser = Command::new("chromium");
            browser.args([
                "--headless",
                "--disable-gpu",
                "--no-first-run",
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
            ]);
            // Chromium's own sandbox needs namespaces, and does not start as root.
            browser.args(
                (rustix::process::geteuid().is_root() || !allows("namespace"))
                    .then_some("--no-sandbox"),
            );
            browser.args([
                format!("--user-data-dir={}", scratch.path("profile")),
                format!("--window-size={width},900"),
                "--dump-dom".into(),
                format!("file://{driven}"),
            ]);
            let dom = Outcome::of(browser.env("HOME", scratch.path(""))).exits(0).stdout;
            assert_eq!(
                dom.split_once("<title>")
                    .and_then(|rest| rest.1.split_once("</title>"))
                    .map(|title| title.0),
                Some("all checks hold")
            );
        }
    }
}
