//! One open file that several readers use, each at a place of its own.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A place in an open file. A clone reads on from the same place, without moving this one.
#[derive(Clone, Debug)]
pub(crate) struct FileCursor {
    file: Arc<Mutex<File>>,
    pub(crate) offset: u64,
}

impl FileCursor {
    pub(crate) fn new(file: File) -> Self {
        let file = Arc::new(Mutex::new(file));
        Self { file, offset: 0 }
    }

    pub(crate) fn at(&self, offset: u64) -> Self {
        let file = Arc::clone(&self.file);
        Self { file, offset }
    }

    pub(crate) fn metadata(&self) -> io::Result<Metadata> {
        self.lock().metadata()
    }

    /// The `len` bytes at `offset`, or as many as there are.
    pub(crate) fn bytes_at(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let (mut file, mut bytes) = (self.lock(), Vec::with_capacity(len));
        file.seek(SeekFrom::Start(offset))?;
        (&mut *file).take(len as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn lock(&self) -> MutexGuard<'_, File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for FileCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.lock();
        file.seek(SeekFrom::Start(self.offset))?;
        let read = file.read(buffer)?;
        drop(file);
        self.offset += read as u64;
        Ok(read)
    }
}
