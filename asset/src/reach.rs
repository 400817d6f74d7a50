//! Decides from a path's text alone whether a file may name it.
//!
//! Merely asking about a path can do harm: Windows logs in to the host of `\\host\share`, and an
//! automounter calls that of `/net/host`. Invariant: the system sees only an allowed folder, followed
//! by plain names.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

/// Whose rules a path is read by.
#[derive(Clone, Copy, Debug, PartialEq)]
enum PathRules {
    Unix,
    Windows,
}

const NATIVE: PathRules = if cfg!(windows) { PathRules::Windows } else { PathRules::Unix };

/// An absolute path without `.` and `..`: its root, drive or share, and then its names.
type Spelling = Vec<OsString>;

/// Whether Windows takes a name for anything but a file or folder of that name.
fn is_special_on_windows(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
        || port.is_some_and(|n| n.chars().count() == 1 && "0123456789¹²³".contains(n))
        || name.contains([':', '?', '*'])
        || name.trim_matches(['.', ' ']).is_empty()
}

impl PathRules {
    /// Where `text` leads from `folder`; nowhere if it needs more than its text to say.
    fn follow(self, folder: &[OsString], text: &str) -> Option<Spelling> {
        let text = if self == Self::Windows { &text.replace('\\', "/") } else { text };
        let (mut parts, rest) = match (self, text.as_bytes()) {
            // The host of a verbatim or a device path is `?` or `.`.
            (Self::Windows, [b'/', b'/', ..]) => {
                let mut names = text[2..].splitn(3, '/');
                let mut plain = || names.next().filter(|name| !is_special_on_windows(name));
                let share = format!("//{}/{}", plain()?, plain()?);
                (vec![share.into()], names.next().unwrap_or_default())
            }
            (Self::Windows, [b'A'..=b'Z' | b'a'..=b'z', b':', b'/', ..]) => {
                (vec![text[..2].into()], &text[3..])
            }
            (_, [b'/', ..]) => (vec![folder.first()?.clone()], text),
            _ => (folder.to_vec(), text),
        };
        for name in rest.split('/') {
            match name {
                "" | "." => {}
                ".." => parts.truncate(parts.len().saturating_sub(1).max(1)),
                _ if self == Self::Windows && is_special_on_windows(name) => return None,
                _ => parts.push(name.into()),
            }
        }
        Some(parts)
    }

    /// Of an absolute path that the user gave, or the system.
    fn spell(self, path: &Path) -> Option<Spelling> {
        if self == Self::Windows {
            let text = path.to_string_lossy().replacen(r"\\?\UNC\", r"\\", 1);
            return self.follow(&[], text.trim_start_matches(r"\\?\"));
        }
        path.iter().try_fold(Spelling::new(), |mut parts, name| match name.to_str() {
            Some("..") => self.follow(&parts, ".."),
            _ => {
                parts.push(name.into());
                Some(parts)
            }
        })
    }

    fn is_same(self, one: &OsString, other: &OsString) -> bool {
        if self == Self::Windows { one.eq_ignore_ascii_case(other) } else { one == other }
    }
}

/// The folders that a file may reach, starting with its own.
#[derive(Debug)]
pub(crate) struct Reach {
    rules: PathRules,
    own: Spelling,
    /// Each way to spell one, with its real place.
    folders: Vec<(Spelling, PathBuf)>,
}

impl Reach {
    /// `given` is the folder as the user named it, and `real` the same with its links resolved.
    pub fn new(given: &Path, real: &Path) -> Self {
        Self::by_rules(NATIVE, given, real)
    }

    fn by_rules(rules: PathRules, given: &Path, real: &Path) -> Self {
        let mut reach = Self { rules, own: rules.spell(real).unwrap_or_default(), folders: vec![] };
        reach.allow(given, real);
        reach
    }

    pub fn allow(&mut self, given: &Path, real: &Path) {
        let spellings = [real, given].map(|path| self.rules.spell(path));
        self.folders.extend(spellings.into_iter().flatten().map(|parts| (parts, real.to_owned())));
    }

    /// The path to ask the system about, unless `text` leads out of reach.
    pub fn path_for(&self, text: &str) -> Option<PathBuf> {
        let parts = self.rules.follow(&self.own, text)?;
        self.folders.iter().find_map(|(folder, real)| {
            let (start, below) = parts.split_at_checked(folder.len())?;
            let is_below = start.iter().zip(folder).all(|(a, b)| self.rules.is_same(a, b));
            is_below.then(|| below.iter().fold(real.clone(), |path, name| path.join(name)))
        })
    }

    /// Whether a path whose links are resolved lies within reach.
    pub fn holds(&self, real: &Path) -> bool {
        self.folders.iter().any(|(_, folder)| real.starts_with(folder))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(rules: PathRules, given: &str, real: &str) -> Reach {
        Reach::by_rules(rules, given.as_ref(), real.as_ref())
    }

    #[test]
    fn on_windows_no_other_host_drive_or_device_is_asked_about() {
        let reach = reach(PathRules::Windows, r"C:\models", r"\\?\C:\models");
        let elsewhere = r"\\host\share\a.png //host/share/a.png /\host/share/a.png \\host
            \\host@SSL@443\a\a.png \\?\UNC\host\share\a.png \\?\C:\models\a.png \\.\pipe\a //./C:/models/a
            \??\UNC\host\share\a.png /??/C:/models/a.png D:\models\a.png D:a.png C:a.png C:\a.png \a.png
            C:\models2\a.png C:\models\..\a.png ..\a.png file://host/share/a.png /C:/models/a.png
            a.png:stream CON nul.png textures\Aux.tar.gz COM1 lpt³.png CONIN$ prn\a.png ...\a.png";
        for text in elsewhere.split_whitespace().chain(["nul .png", r".. \a.png"]) {
            assert_eq!(reach.path_for(text), None, "{text}");
        }
        let inside = Some(Path::new(r"\\?\C:\models").join("console").join("com10.png"));
        for folder in ["", "./x/../", r"c:\MODELS\", "/models/", "../../../models/"] {
            assert_eq!(reach.path_for(&format!(r"{folder}console\com10.png")), inside, "{folder}");
        }
    }

    #[test]
    fn on_windows_a_file_on_a_share_reaches_its_own_folder_there() {
        let real = r"\\?\UNC\host\share\models";
        let reach = reach(PathRules::Windows, r"Z:\models", real);
        for text in ["a.png", r"\\HOST\share\models\a.png", r"Z:\models\a.png"] {
            assert_eq!(reach.path_for(text), Some(Path::new(real).join("a.png")), "{text}");
        }
        for text in [r"\\host\other\models\a.png", r"\\other\share\models\a", r"..\..\..\x\y\a"] {
            assert_eq!(reach.path_for(text), None, "{text}");
        }
    }

    #[cfg(unix)]
    #[test]
    fn on_unix_only_what_is_spelled_within_an_allowed_folder_is_asked_about() {
        let mut reach = reach(PathRules::Unix, "/home/./link", "/data/models");
        reach.allow("/home/x/../art".as_ref(), "/data/art".as_ref());
        for text in ["/net/host/a", "//host/share/a", "../a", "/data/Models/a", "/data/models2/a"] {
            assert_eq!(reach.path_for(text), None, "{text}");
        }
        for (text, path) in [
            ("aux.png", "/data/models/aux.png"),
            ("C:/a.png", "/data/models/C:/a.png"),
            ("/home/link/a.png", "/data/models/a.png"),
            ("../art/a.png", "/data/art/a.png"),
            ("/home/art/a.png", "/data/art/a.png"),
        ] {
            assert_eq!(reach.path_for(text), Some(path.into()), "{text}");
        }
    }
}
