//! The real operator as a child process.

use std::{
    fs::File,
    process::{Child, Command},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Plane, eventually};

pub struct Operator {
    child: Child,
    folder: TempDir,
}

impl Operator {
    /// It has just the rights that the chart grants for these arguments, and reaches the API server at `url`.
    pub fn start(plane: &Plane, url: &str, arguments: &[String]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        plane.kubeconfig(
            &folder.path().join("kubeconfig"),
            url,
            &plane.token_for(arguments),
        );
        let binary = std::env::var_os("OSB_OPERATOR_BIN")
            .unwrap_or_else(|| env!("CARGO_BIN_EXE_osb-operator").into());
        let child = Command::new(binary)
            .args(["run", "--listen=127.0.0.1:0"])
            .args(arguments)
            .env("KUBECONFIG", folder.path().join("kubeconfig"))
            .env("NO_PROXY", "*")
            .env_remove("HTTPS_PROXY")
            .env_remove("https_proxy")
            .stderr(File::create(folder.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        Self { child, folder }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn has_exited(&mut self) -> Option<bool> {
        self.child
            .try_wait()
            .unwrap()
            .map(|status| status.success())
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, words: &str) -> String {
        eventually(words, || {
            self.log()
                .lines()
                .find(|line| line.contains(words))
                .map(str::to_owned)
                .ok_or_else(|| self.log())
        })
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        let line = self.await_log("serving probes");
        let port: String = line
            .split("127.0.0.1:")
            .nth(1)
            .unwrap()
            .chars()
            .take_while(char::is_ascii_digit)
            .collect();
        let client = reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .build()
            .unwrap();
        let response = client
            .get(format!("http://127.0.0.1:{port}{path}"))
            .send()
            .unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    /// The sum of the series whose name and labels contain all of `parts`.
    pub fn metric(&self, parts: &[&str]) -> f64 {
        sum_of_series(&self.get("/metrics").1, parts)
    }
}

pub fn sum_of_series(metrics: &str, parts: &[&str]) -> f64 {
    let series = metrics
        .lines()
        .filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
    series
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}

impl Drop for Operator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- the operator's last words ---");
            lines[lines.len().saturating_sub(25)..]
                .iter()
                .for_each(|line| eprintln!("{line:.400}"));
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
