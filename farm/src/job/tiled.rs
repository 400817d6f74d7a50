//! Encodes a picture from its tiles on disk, with one tile in memory at a time.
//!
//! A row crosses a whole band of tiles, and a band may be gigabytes. So each band is unpacked into
//! a scratch file, and the encoder's rows are read from there.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use farpixel_picture::{RowSource, float, jpeg, png};
use farpixel_scene::{ImageFormat, Tile};

use crate::{
    Layer,
    codec::{self, Mosaic},
    error::{Error, Result},
    record::Blob,
};

/// Where a tile's packed pixels lie.
pub(super) struct SpooledTile {
    pub tile: Tile,
    pub path: PathBuf,
    pub offset: u64,
    pub content: Blob,
}

/// A picture whose tiles have been downloaded to a folder, which must stay until it is encoded.
pub struct TiledPicture {
    size: [u32; 2],
    layer: Layer,
    /// That of the job.
    drawn_for: ImageFormat,
    tiles: Vec<SpooledTile>,
    folder: PathBuf,
}

impl SpooledTile {
    fn open(&self) -> io::Result<File> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(self.offset)).map(|_| file)
    }

    fn read(&self) -> Result<Vec<u8>> {
        let mut packed = Vec::new();
        self.open()?.take(self.content.length).read_to_end(&mut packed)?;
        if Blob::of(&packed) == self.content {
            Ok(packed)
        } else {
            Err(Error::Damaged("a picture"))
        }
    }
}

impl TiledPicture {
    pub(super) fn new(
        size: [u32; 2],
        layer: Layer,
        drawn_for: ImageFormat,
        tiles: Vec<SpooledTile>,
        folder: &Path,
    ) -> Self {
        Self { size, layer, drawn_for, tiles, folder: folder.into() }
    }

    /// Writes the bytes that [`Picture::encode`](farpixel_scene::Picture::encode) would. The
    /// encoders of WebP and GIF need the whole picture in memory. Give it a buffered writer.
    pub fn encode(&self, format: ImageFormat, mut output: impl Write + Seek) -> io::Result<()> {
        let output = &mut output;
        match (format, self.layer.floats(self.drawn_for)) {
            (ImageFormat::Png, None) => png::write_rows(&mut self.rows()?, output),
            (ImageFormat::Jpeg, None) => jpeg::write_rows(&mut self.rows()?, output),
            (ImageFormat::Exr, Some(_)) => float::write_exr(&mut self.rows()?, output),
            (ImageFormat::Npy, Some(_)) => float::write_npy(&mut self.rows()?, output),
            _ => self.whole().map_err(io::Error::other)?.finish().encode(format, output),
        }
    }

    fn whole(&self) -> Result<Mosaic> {
        let mut mosaic = Mosaic::new(self.size, self.layer, self.drawn_for)?;
        self.tiles.iter().try_for_each(|it| mosaic.place(it.tile, &it.read()?))?;
        Ok(mosaic)
    }

    fn rows(&self) -> io::Result<BandReader<'_>> {
        let (scratch, floats) =
            (tempfile::tempfile_in(&self.folder)?, self.layer.floats(self.drawn_for));
        let bytes = vec![0; self.size[0] as usize * 4 * floats.unwrap_or(1)];
        Ok(BandReader {
            picture: self,
            scratch,
            band: 0..0,
            widths: Vec::new(),
            bytes,
            floats: Vec::new(),
        })
    }
}

struct BandReader<'a> {
    picture: &'a TiledPicture,
    /// The band's tiles, one after the other.
    scratch: File,
    /// The rows that it holds.
    band: Range<u32>,
    /// The bytes in a row of each of them.
    widths: Vec<usize>,
    /// The row that was read last.
    bytes: Vec<u8>,
    floats: Vec<f32>,
}

impl BandReader<'_> {
    fn unpack_band(&mut self, y: u32) -> Result<()> {
        let TiledPicture { layer, drawn_for, tiles, .. } = self.picture;
        let rows = |Tile { origin, size, .. }: Tile| origin[1]..origin[1] + size[1];
        (self.band, self.widths) = (0..0, Vec::new());
        self.scratch.rewind()?;
        let mut band = 0..0;
        for spooled in tiles.iter().filter(|it| rows(it.tile).contains(&y)) {
            let pixels =
                codec::unpack(&spooled.read()?, spooled.tile.size, layer.floats(*drawn_for))?;
            self.scratch.write_all(&pixels)?;
            band = rows(spooled.tile);
            self.widths.push(pixels.len() / band.len());
        }
        self.band = band;
        Ok(())
    }

    fn read_row(&mut self, y: u32) -> io::Result<()> {
        if !self.band.contains(&y) {
            self.unpack_band(y).map_err(io::Error::other)?;
        }
        let (row, mut left) = ((y - self.band.start) as usize, 0);
        for &width in &self.widths {
            self.scratch.seek(SeekFrom::Start((left * self.band.len() + row * width) as u64))?;
            self.scratch.read_exact(&mut self.bytes[left..][..width])?;
            left += width;
        }
        Ok(())
    }
}

impl RowSource<u8> for BandReader<'_> {
    fn size(&self) -> [u32; 2] {
        self.picture.size
    }

    fn row(&mut self, y: u32) -> io::Result<&[u8]> {
        self.read_row(y).map(|()| &self.bytes[..])
    }

    fn is_known_opaque(&self) -> bool {
        let mut files = self.picture.tiles.iter().map(SpooledTile::open);
        files.all(|file| file.is_ok_and(|file| png::is_opaque(BufReader::new(file))))
    }
}

impl RowSource<f32> for BandReader<'_> {
    fn size(&self) -> [u32; 2] {
        self.picture.size
    }

    fn row(&mut self, y: u32) -> io::Result<&[f32]> {
        self.read_row(y)?;
        self.floats.clear();
        self.floats.extend(self.bytes.as_chunks().0.iter().map(|word| f32::from_le_bytes(*word)));
        Ok(&self.floats)
    }
}
