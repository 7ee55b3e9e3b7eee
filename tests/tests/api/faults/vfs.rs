//! Routes SQLite's writes, and every sync of this process, through the [`Disk`] that holds the file.
//!
//! The VFS wraps SQLite's own. The runtime also syncs files and folders itself, so syncs
//! are caught one level down, by standing in for the C library's two functions.

use std::collections::HashMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use rusqlite::ffi::{self, sqlite3_file, sqlite3_io_methods, sqlite3_vfs};

use super::disk::Disk;

/// SQLite's own VFS, by its address.
static INNER: OnceLock<usize> = OnceLock::new();

/// By the address of each open file on a disk.
static FILES: LazyLock<Mutex<HashMap<usize, Arc<Wrapped>>>> = LazyLock::new(Mutex::default);

struct Wrapped {
    disk: Arc<Disk>,
    inner: sqlite3_io_methods,
    /// What SQLite calls.
    outer: sqlite3_io_methods,
}

/// Makes it the default. A file that is on no disk is opened as ever.
pub fn install() {
    INNER.get_or_init(|| {
        // SAFETY: SQLite's default VFS lasts for ever, and so does the leaked copy.
        unsafe {
            let inner = ffi::sqlite3_vfs_find(std::ptr::null());
            let outer = sqlite3_vfs { zName: c"faulty".as_ptr(), xOpen: Some(open), ..*inner };
            assert_eq!(ffi::sqlite3_vfs_register(Box::leak(Box::new(outer)), 1), ffi::SQLITE_OK);
            inner.expose_provenance()
        }
    });
}

fn wrapped(file: *mut sqlite3_file) -> Arc<Wrapped> {
    Arc::clone(&FILES.lock().unwrap()[&file.addr()])
}

unsafe extern "C" fn open(
    _: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    let vfs = std::ptr::with_exposed_provenance_mut::<sqlite3_vfs>(*INNER.wait());
    // SAFETY: the arguments are SQLite's, and the new methods stay in `FILES` until the file is closed.
    unsafe {
        let code = (*vfs).xOpen.unwrap()(vfs, name, file, flags, granted);
        let path =
            (code == ffi::SQLITE_OK && !name.is_null()).then(|| CStr::from_ptr(name).to_str().ok()).flatten();
        if let Some(disk) = path.and_then(|path| Disk::holding(Path::new(path))) {
            let inner = *(*file).pMethods;
            let outer = sqlite3_io_methods {
                xClose: Some(close),
                xWrite: Some(write),
                xTruncate: Some(truncate),
                ..inner
            };
            let wrapped = Arc::new(Wrapped { disk, inner, outer });
            (*file).pMethods = &wrapped.outer;
            FILES.lock().unwrap().insert(file.addr(), wrapped);
        }
        code
    }
}

unsafe extern "C" fn close(file: *mut sqlite3_file) -> c_int {
    let wrapped = FILES.lock().unwrap().remove(&file.addr()).unwrap();
    // SAFETY: it is the file's own method.
    unsafe { wrapped.inner.xClose.unwrap()(file) }
}

unsafe extern "C" fn write(
    file: *mut sqlite3_file,
    bytes: *const c_void,
    length: c_int,
    offset: i64,
) -> c_int {
    let wrapped = wrapped(file);
    // SAFETY: it is the file's own method, with SQLite's arguments.
    wrapped.disk.write(|| unsafe { wrapped.inner.xWrite.unwrap()(file, bytes, length, offset) })
}

unsafe extern "C" fn truncate(file: *mut sqlite3_file, length: i64) -> c_int {
    let wrapped = wrapped(file);
    // SAFETY: as for `write`.
    wrapped.disk.write(|| unsafe { wrapped.inner.xTruncate.unwrap()(file, length) })
}

#[unsafe(no_mangle)]
extern "C" fn fsync(descriptor: c_int) -> c_int {
    let link = PathBuf::from(format!("/proc/self/fd/{descriptor}"));
    let disk = link.read_link().ok().and_then(|path| Disk::holding(&path));
    // SAFETY: the system call takes any number, and `errno` is this thread's own.
    unsafe {
        match disk.map(|disk| disk.sync(&link)) {
            None => libc::syscall(libc::SYS_fsync, descriptor) as c_int,
            Some(true) => 0,
            Some(false) => {
                *libc::__errno_location() = libc::EIO;
                -1
            }
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(descriptor: c_int) -> c_int {
    fsync(descriptor)
}
