//! How a node joins its net.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::value::Loc;

/// Choices for [`Net::join`](crate::Net::join). Each method is a flag of `serve`.
///
/// ```
/// use kdb_runtime::NodeOptions;
///
/// let node = NodeOptions::new("tls://nats.example.com").host(["north", "south"]).credentials("shop.creds");
/// ```
#[derive(Clone)]
pub struct NodeOptions {
    pub url: String,
    pub net: String,
    pub hosts: Vec<Loc>,
    pub takes_over: Vec<Loc>,
    pub keeps_old_evals: bool,
    pub replicas: Option<usize>,
    pub credentials: Option<PathBuf>,
    pub root_certificates: Option<PathBuf>,
    pub client_certificate: Option<(PathBuf, PathBuf)>,
}

impl NodeOptions {
    /// `url` is that of a NATS server with JetStream, or several with commas between them.
    /// It may hold `USER:PASSWORD@` or `TOKEN@`.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            net: "main".to_owned(),
            hosts: Vec::new(),
            takes_over: Vec::new(),
            keeps_old_evals: false,
            replicas: None,
            credentials: None,
            root_certificates: None,
            client_certificate: None,
        }
    }

    /// Adds to the localities that this node keeps. Those that were added at it come along anyway.
    pub fn host(mut self, localities: impl IntoIterator<Item = impl Into<Loc>>) -> Self {
        self.hosts.extend(localities.into_iter().map(Into::into));
        self
    }

    /// Tells this net from others on the same server. The default is `main`.
    pub fn net(self, name: impl Into<String>) -> Self {
        Self { net: name.into(), ..self }
    }

    /// Hosts these localities although the folder lacks their latest files, and gives up what those held.
    pub fn take_over(mut self, localities: impl IntoIterator<Item = impl Into<Loc>>) -> Self {
        self.takes_over.extend(localities.into_iter().map(Into::into));
        self
    }

    /// Joins although `eval`s of another version are on their way. They are kept for that version.
    pub fn keep_old_evals(self, keeps_old_evals: bool) -> Self {
        Self { keeps_old_evals, ..self }
    }

    /// On how many servers of a NATS cluster the net keeps its leases, claims and mail: 1 to 5.
    /// With 3 it outlives any one server. By default a new net has 1, and an existing one stays as it is.
    pub fn replicas(self, replicas: usize) -> Self {
        Self { replicas: Some(replicas), ..self }
    }

    /// Signs in with a NATS credentials file, or a file that holds an NKey seed.
    pub fn credentials(self, file: impl AsRef<Path>) -> Self {
        Self { credentials: Some(file.as_ref().to_owned()), ..self }
    }

    /// Requires TLS, and trusts the certificates in this PEM file.
    pub fn root_certificates(self, file: impl AsRef<Path>) -> Self {
        Self { root_certificates: Some(file.as_ref().to_owned()), ..self }
    }

    /// Requires TLS, and shows the server this certificate. Both files are PEM.
    pub fn client_certificate(self, certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        Self { client_certificate: Some((certificate.as_ref().to_owned(), key.as_ref().to_owned())), ..self }
    }
}

/// Without the URL, which may hold a password.
impl fmt::Debug for NodeOptions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("NodeOptions")
            .field("net", &self.net)
            .field("hosts", &self.hosts)
            .finish_non_exhaustive()
    }
}
