//! Numbers a job's pieces: by input, then by frame, then by tile.

use farpixel_scene::{ImageFormat, Options, Tile};

use crate::{
    Layer,
    error::{Error, Result},
    record::JobPlan,
};

/// A fetch keeps about 200 bytes for each.
const MOST_PIECES: u64 = 1 << 24;

/// A plan that has been checked.
pub(crate) struct Grid {
    pub plan: JobPlan,
    pub options: Options,
    pub format: ImageFormat,
    pub tiles: Vec<Tile>,
}

pub(crate) struct PiecePlace {
    pub input: usize,
    pub frame: u32,
    pub tile: Tile,
}

impl Grid {
    pub fn new(plan: JobPlan) -> Result<Self> {
        let invalid = |error| Error::Invalid(format!("{error}"));
        let options = Options::try_from(&plan.options).map_err(invalid)?;
        let format = ImageFormat::from_wire(plan.format).map_err(invalid)?;
        let (format, tiles) = (format.unwrap_or(ImageFormat::Png), Tile::covering(options.size));
        let grid = Self { plan, options, format, tiles };
        match grid.pieces() {
            0 => Err(Error::Invalid("the job has no input".into())),
            1..=MOST_PIECES => Ok(grid),
            given => Err(Error::Invalid(format!(
                "the job has {given} tiles in all its frames, but the limit is {MOST_PIECES}"
            ))),
        }
    }

    pub fn pieces(&self) -> u64 {
        self.first_piece(self.plan.inputs.len(), 0)
    }

    pub fn first_piece(&self, input: usize, frame: u32) -> u64 {
        (input as u64 * u64::from(self.options.frames) + u64::from(frame)) * self.tiles.len() as u64
    }

    pub fn place(&self, piece: u64) -> PiecePlace {
        let (tiles, frames) = (self.tiles.len() as u64, u64::from(self.options.frames));
        PiecePlace {
            input: (piece / tiles / frames) as usize,
            frame: (piece / tiles % frames) as u32,
            tile: self.tiles[(piece % tiles) as usize],
        }
    }

    /// What each piece holds, in order.
    pub fn layers(&self) -> Vec<Layer> {
        let wanted = [true, self.plan.depth, self.plan.normals];
        let layers = [Layer::Picture, Layer::Depth, Layer::Normals].into_iter().zip(wanted);
        layers.filter_map(|(layer, wanted)| wanted.then_some(layer)).collect()
    }
}
