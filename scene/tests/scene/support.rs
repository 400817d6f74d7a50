//! Ways to draw.

use farpixel_client::Client;
use farpixel_scene::*;
use farpixel_server::{Server, Settings};

pub use crate::files::*;

pub const SIDE: usize = 64;

/// Small, and on a clear background.
pub fn small() -> Options {
    let mut options = Options::default();
    options.size = [SIDE as u32; 2];
    options.background = Some(Color([0; 4]));
    options
}

/// As [`small`], straight from the front with no shadow. A square takes pixels 5 to 58.
pub fn head_on() -> Options {
    let mut options = small();
    (options.view, options.orthographic, options.shadows) = (Some(View::Front), true, false);
    options
}

pub fn with(mut options: Options, change: impl FnOnce(&mut Options)) -> Options {
    change(&mut options);
    options
}

pub fn with_renderer<T>(
    source: &dyn Source,
    options: &Options,
    act: impl AsyncFnOnce(&mut Renderer) -> T,
) -> T {
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let server = Server::new(Settings::from_env().unwrap());
        let device =
            Client::new(server.in_memory()).create_device(Default::default()).await.unwrap();
        let content = read(source).unwrap().content;
        act(&mut Renderer::new(&device, content, options).await.unwrap()).await
    })
}

#[derive(PartialEq)]
pub struct Drawn {
    width: usize,
    pub pixels: Vec<[u8; 4]>,
}

impl Drawn {
    pub fn from(picture: &Picture) -> Self {
        Self {
            width: picture.size()[0] as usize,
            pixels: picture.to_rgba8().as_chunks().0.to_vec(),
        }
    }

    pub fn at(&self, x: usize, y: usize) -> [u8; 4] {
        self.pixels[y * self.width + x]
    }

    pub fn center(&self) -> [u8; 4] {
        self.at(SIDE / 2, SIDE / 2)
    }

    /// Top left, top right, bottom left, bottom right.
    pub fn quarters(&self) -> [[u8; 4]; 4] {
        [(16, 16), (48, 16), (16, 48), (48, 48)].map(|(x, y)| self.at(x, y))
    }

    /// In pixels.
    pub fn coverage(&self) -> f64 {
        self.pixels.iter().map(|pixel| f64::from(pixel[3]) / 255.0).sum()
    }

    /// The mean difference of a channel.
    pub fn distance(&self, other: &Self) -> f64 {
        let pairs = self.pixels.as_flattened().iter().zip(other.pixels.as_flattened());
        pairs.map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / (4 * self.pixels.len()) as f64
    }
}

pub fn draw(source: &dyn Source, options: &Options) -> Drawn {
    Drawn::from(&with_renderer(source, options, async |r| {
        r.draw(0, ImageFormat::Png).await.unwrap()
    }))
}

#[track_caller]
pub fn assert_same_picture(clean: &dyn Source, others: &[MemorySource]) {
    let expected = draw(clean, &small());
    assert!(expected.coverage() > 20.0, "the clean file shows nothing");
    for (number, other) in others.iter().enumerate() {
        assert!(draw(other, &small()) == expected, "form {number} looks different");
    }
}

pub fn encoded(size: [u32; 2], pixels: &[[u8; 4]], format: ImageFormat) -> Vec<u8> {
    let mut bytes = Vec::new();
    Picture::from_rgba8(size, pixels.as_flattened().into()).encode(format, &mut bytes).unwrap();
    bytes
}
