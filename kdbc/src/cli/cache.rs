//! Builds programs in the per-user cache.
//!
//! | In the cache | Holds |
//! |---|---|
//! | `runtime-DIGEST/` | The runtime's source, named by its content. |
//! | `program/` | The crate being built. |
//! | `target/` | Cargo's output, shared by all programs. |
//! | `bin/DIGEST/` | A finished program, named by all that went into it. |
//!
//! Cargo builds one crate at a time in a target folder anyway, so one lock
//! covers a whole build. A finished program appears by a rename, and is found without the lock.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::failure::Failure;
use super::package::{self, Program};
use super::{cargo, report};

/// A finished program that has not been run for this long is removed, unless it is among the newest few.
const KEPT_FOR: Duration = Duration::from_secs(60 * 60);
const ALWAYS_KEPT: usize = 32;

const PACKAGE: &str = "kdb-program";

pub struct Cache {
    folder: PathBuf,
}

impl Cache {
    /// The folder in `KDBC_CACHE_DIR`, or else `kdbc` in the user's cache folder.
    pub fn of_user() -> Result<Self, Failure> {
        let chosen =
            std::env::var_os("KDBC_CACHE_DIR").filter(|folder| !folder.is_empty()).map(PathBuf::from);
        let folder = chosen.or_else(|| Some(dirs::cache_dir()?.join("kdbc")));
        Self::at(&folder.ok_or_else(|| {
            Failure::Message("there is no home folder to build in; set KDBC_CACHE_DIR".to_owned())
        })?)
    }

    pub fn at(folder: &Path) -> Result<Self, Failure> {
        Ok(Self { folder: std::path::absolute(folder).map_err(Failure::file("use the cache", folder))? })
    }

    /// The executable of `program` with these features of the runtime, built unless it is already there.
    pub fn executable(&self, program: &Program, features: &[&str]) -> Result<PathBuf, Failure> {
        let runtime = format!("runtime-{}", package::runtime_digest());
        let sources = program.files.iter().flat_map(|(path, text)| [path.as_str(), text]);
        let digest = package::digest(sources.chain(features.iter().copied()).chain([
            runtime.as_str(),
            env!("CARGO_PKG_VERSION"),
            &program.opt_level.to_string(),
        ]));
        let executable = self.folder.join("bin").join(digest).join(format!(
            "{}{}",
            program.name,
            std::env::consts::EXE_SUFFIX
        ));
        if !executable.exists() {
            let _lock = self.lock()?;
            if !executable.exists() {
                self.build(program, features, &runtime, &executable)?;
                self.prune();
            }
        }
        // Its folder's time says when it was last wanted. Only pruning suffers if that cannot be set.
        _ = executable
            .parent()
            .map(|folder| File::open(folder).and_then(|folder| folder.set_modified(SystemTime::now())));
        Ok(executable)
    }

    fn build(
        &self,
        program: &Program,
        features: &[&str],
        runtime: &str,
        executable: &Path,
    ) -> Result<(), Failure> {
        let (folder, target) = (self.folder.join("program"), self.folder.join("target"));
        let is_ready = target.join(format!("{runtime}-{}.built", features.join("-")));
        package::write_runtime(&self.folder.join(runtime))?;
        _ = fs::remove_dir_all(folder.join("src"));
        program.write_crate(&folder, (PACKAGE, PACKAGE), &format!("../{runtime}"), features)?;
        let built = cargo::build(&folder, &target, &program.name, !is_ready.exists())?;
        package::write_if_changed(&is_ready, "")?;
        install(&built, executable)?;
        // Cargo goes by the times of files, which can be too coarse to tell two programs
        // apart. Without this one's output, it must build the next whatever the times say.
        cargo::forget(&built, PACKAGE);
        Ok(())
    }

    fn lock(&self) -> Result<File, Failure> {
        let path = self.folder.join("lock");
        let file = fs::create_dir_all(&self.folder)
            .and_then(|()| File::options().append(true).create(true).open(&path));
        let file = file.map_err(Failure::file("use the cache (KDBC_CACHE_DIR moves it) at", &self.folder))?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            report::note("Waiting for another kdbc to finish its build.");
            file.lock().map_err(Failure::file("lock", &path))?;
        }
        Ok(file)
    }

    fn prune(&self) {
        let entries = fs::read_dir(self.folder.join("bin")).into_iter().flatten().flatten();
        let mut ages: Vec<_> = entries
            .filter_map(|entry| Some((entry.metadata().ok()?.modified().ok()?.elapsed().ok()?, entry.path())))
            .collect();
        ages.sort();
        for (_, folder) in ages.into_iter().skip(ALWAYS_KEPT).filter(|(age, _)| *age > KEPT_FOR) {
            _ = fs::remove_dir_all(folder);
        }
    }
}

/// Copies an executable so that `to` is always whole, even while the old one runs.
pub fn install(from: &Path, to: &Path) -> Result<(), Failure> {
    let folder = to.parent().unwrap_or(Path::new("."));
    let copy = || {
        fs::create_dir_all(folder)?;
        let partial = tempfile::NamedTempFile::new_in(folder)?.into_temp_path();
        fs::copy(from, &partial)?;
        partial.persist(to).map_err(|failed| failed.error)
    };
    copy().map_err(Failure::file("write", to))
}
