//! The flags that make `serve` one node of a net.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::cluster::NodeOptions;

#[derive(Args)]
#[group(id = "node")]
#[command(next_help_heading = "Several machines")]
pub(crate) struct Arguments {
    /// Join the other nodes through this NATS server, or these, such as nats://USER:PASSWORD@HOST:4222
    #[arg(long, env = "KDB_NATS", hide_env_values = true, value_name = "URL")]
    nats: Option<String>,
    /// The localities that this node keeps; those that were added at it come along
    #[arg(long, env = "KDB_HOST", value_name = "LOC,...", value_delimiter = ',', requires = "nats")]
    host: Vec<String>,
    /// Tells this net from others on the same NATS server [default: main]
    #[arg(long, env = "KDB_NET", value_name = "NAME", requires = "nats")]
    net: Option<String>,
    /// On how many servers of a NATS cluster the net keeps its leases, claims and mail; with 3 it outlives any one
    #[arg(long, env = "KDB_NATS_REPLICAS", value_name = "N", requires = "nats")]
    nats_replicas: Option<usize>,
    /// A NATS credentials file, or one that holds an NKey seed
    #[arg(long, env = "KDB_NATS_CREDENTIALS", value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats")]
    nats_credentials: Option<PathBuf>,
    /// Require TLS, and trust the certificates in this PEM file
    #[arg(long, env = "KDB_NATS_CA", value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats")]
    nats_ca: Option<PathBuf>,
    /// Require TLS, and show the server this certificate
    #[arg(long, env = "KDB_NATS_CERT", value_name = "FILE", value_hint = ValueHint::FilePath, requires_all = ["nats", "nats_key"])]
    nats_cert: Option<PathBuf>,
    /// The private key of that certificate
    #[arg(long, env = "KDB_NATS_KEY", value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats_cert")]
    nats_key: Option<PathBuf>,
    /// Host these too, although this folder lacks their latest files; what those held is given up
    #[arg(long, value_name = "LOC,...", value_delimiter = ',', requires = "nats")]
    take_over: Vec<String>,
    /// Start although `eval`s of another version are on their way; they are kept for that version
    #[arg(long, requires = "nats")]
    keep_old_evals: bool,
}

impl Arguments {
    /// `None` for a net on one machine.
    pub fn options(&self) -> Option<NodeOptions> {
        let mut node = NodeOptions::new(self.nats.as_ref()?)
            .host(&self.host)
            .take_over(&self.take_over)
            .keep_old_evals(self.keep_old_evals);
        if let Some(name) = &self.net {
            node = node.net(name);
        }
        if let Some(replicas) = self.nats_replicas {
            node = node.replicas(replicas);
        }
        if let Some(file) = &self.nats_credentials {
            node = node.credentials(file);
        }
        if let Some(file) = &self.nats_ca {
            node = node.root_certificates(file);
        }
        if let Some((certificate, key)) = self.nats_cert.as_ref().zip(self.nats_key.as_ref()) {
            node = node.client_certificate(certificate, key);
        }
        Some(node)
    }
}
