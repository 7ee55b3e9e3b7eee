//! A folder on a disk that forgets what was not synced, and that fails when it is told to.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::{OsString, c_int};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt as _, MetadataExt as _};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use rusqlite::ffi;
use tempfile::TempDir;

const SECTOR_BYTES: usize = 512;

static DISKS: Mutex<Vec<(PathBuf, Weak<Disk>)>> = Mutex::new(Vec::new());

/// The files of a folder, with their bytes.
pub type Image = BTreeMap<OsString, Vec<u8>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Nothing is written after it.
    PowerCut,
    FailedWrite,
    Full,
    /// The bytes stay in the system's cache, as they do on Linux, and may reach the disk later.
    FailedSync,
}

pub struct Disk {
    pub folder: TempDir,
    state: Mutex<State>,
}

struct State {
    random: fastrand::Rng,
    /// The writes and syncs so far.
    operations: u64,
    /// A fault, the operation from which it is due, and how many operations it is still to fail.
    plan: Option<(Fault, u64, u64)>,
    /// As of the folder's last sync: each name's inode.
    names: BTreeMap<OsString, u64>,
    /// By inode: a handle that keeps the inode from being used again, and the bytes at its last sync.
    files: HashMap<u64, (File, Vec<u8>)>,
    after_cut: Option<Image>,
}

impl Disk {
    /// All of `image` is synced.
    pub fn new(image: &Image, seed: u64) -> Arc<Self> {
        super::vfs::install();
        let (folder, random) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(seed));
        let mut state = State {
            random,
            operations: 0,
            plan: None,
            names: BTreeMap::new(),
            files: HashMap::new(),
            after_cut: None,
        };
        for (name, bytes) in image {
            fs::write(folder.path().join(name), bytes).unwrap();
            state.sync_file(&folder.path().join(name));
        }
        state.names = state.list(folder.path());
        let disk = Arc::new(Self { folder, state: Mutex::new(state) });
        let mut disks = DISKS.lock().unwrap();
        disks.retain(|(_, disk)| disk.strong_count() > 0);
        disks.push((disk.path().canonicalize().unwrap(), Arc::downgrade(&disk)));
        disk
    }

    pub fn holding(path: &Path) -> Option<Arc<Self>> {
        DISKS.lock().unwrap().iter().find(|(folder, _)| path.starts_with(folder))?.1.upgrade()
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn operations(&self) -> u64 {
        self.state.lock().unwrap().operations
    }

    /// After so many more operations, the next `times` that the fault can strike fail.
    pub fn plan(&self, fault: Fault, after: u64, times: u64) {
        let mut state = self.state.lock().unwrap();
        state.plan = Some((fault, state.operations + after, times));
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().plan = None;
    }

    /// Whatever is acknowledged while this holds must survive.
    pub fn has_power(&self) -> bool {
        self.state.lock().unwrap().after_cut.is_none()
    }

    /// Cuts the power, unless it is cut, and gives what is left.
    pub fn cut_power(&self) -> Image {
        self.state.lock().unwrap().cut(self.path()).clone()
    }

    /// Gives SQLite's result code.
    pub fn write(&self, write: impl FnOnce() -> c_int) -> c_int {
        let mut state = self.state.lock().unwrap();
        match state.next_fault(self.path(), |fault| fault != Fault::FailedSync) {
            None => write(),
            Some(Fault::Full) => ffi::SQLITE_FULL,
            Some(_) => ffi::SQLITE_IOERR_WRITE,
        }
    }

    pub fn sync(&self, path: &Path) -> bool {
        let mut state = self.state.lock().unwrap();
        if state
            .next_fault(self.path(), |fault| matches!(fault, Fault::PowerCut | Fault::FailedSync))
            .is_some()
        {
            return false;
        } else if !path.is_dir() {
            state.sync_file(path);
        } else if path.canonicalize().ok() == self.path().canonicalize().ok() {
            state.names = state.list(self.path());
        }
        true
    }
}

impl State {
    fn next_fault(&mut self, folder: &Path, can_strike: impl Fn(Fault) -> bool) -> Option<Fault> {
        if self.after_cut.is_some() {
            return Some(Fault::PowerCut);
        }
        self.operations += 1;
        let (fault, _, times) = self
            .plan
            .as_mut()
            .filter(|(fault, due, times)| self.operations > *due && *times > 0 && can_strike(*fault))?;
        *times -= 1;
        let fault = *fault;
        if fault == Fault::PowerCut {
            self.cut(folder);
        }
        Some(fault)
    }

    /// `None` if the file has just gone.
    fn track(&mut self, path: &Path) -> Option<u64> {
        let file = File::open(path).ok()?;
        let inode = file.metadata().ok().filter(|facts| facts.is_file())?.ino();
        self.files.entry(inode).or_insert((file, Vec::new()));
        Some(inode)
    }

    fn sync_file(&mut self, path: &Path) {
        let inode = self.track(path).unwrap();
        let (file, synced) = self.files.get_mut(&inode).unwrap();
        *synced = bytes_of(file);
    }

    fn list(&mut self, folder: &Path) -> BTreeMap<OsString, u64> {
        let entries = folder.read_dir().unwrap().map(Result::unwrap);
        entries.filter_map(|entry| Some((entry.file_name(), self.track(&entry.path())?))).collect()
    }

    /// Each name, length and sector that has changed since its sync is either the old or the new.
    fn cut(&mut self, folder: &Path) -> &Image {
        if self.after_cut.is_none() {
            let current = self.list(folder);
            let random = &mut self.random;
            let (name_odds, sector_odds) =
                (*random.choice(&[0.0, 0.5, 1.0]).unwrap(), *random.choice(&[0.0, 0.5, 0.95, 1.0]).unwrap());
            let mut image = Image::new();
            for name in BTreeSet::from_iter(current.keys().chain(self.names.keys())) {
                let Some(inode) = if random.f64() < name_odds { &current } else { &self.names }.get(name)
                else {
                    continue;
                };
                let (file, old) = &self.files[inode];
                let new = bytes_of(file);
                let mut bytes = old.clone();
                bytes.resize(if random.f64() < sector_odds { new.len() } else { old.len() }, 0);
                for (left, written) in bytes.chunks_mut(SECTOR_BYTES).zip(new.chunks(SECTOR_BYTES)) {
                    let length = if random.f64() < sector_odds { left.len().min(written.len()) } else { 0 };
                    left[..length].copy_from_slice(&written[..length]);
                }
                image.insert(name.clone(), bytes);
            }
            self.after_cut = Some(image);
        }
        self.after_cut.as_ref().unwrap()
    }
}

fn bytes_of(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    let length = file.read_at(&mut bytes, 0).unwrap();
    bytes.truncate(length);
    bytes
}
