use std::path::{Path, PathBuf};

use super::*;

async fn recorded_pair(directory: &Path, file_bytes: u64) -> (Links, UdpSocket) {
    let recording = Recording { directory: directory.into(), file_bytes, files: 3 };
    udp_pair(|spec| spec.recording = Some(recording)).await
}

fn files(directory: &Path) -> Vec<(PathBuf, String)> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect();
    files.sort();
    files
}

#[tokio::test]
async fn both_directions_are_recorded_and_a_restart_continues_a_cut_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("site.000007.hex");
    std::fs::write(&path, "@12 4").unwrap();
    let (mut links, far_end) = recorded_pair(folder.path(), 1 << 20).await;
    far_end.send(b"F?").await.unwrap();
    far_end.send(b"E\x01").await.unwrap();
    links.news().await;
    links.stop_all().await;

    let [(_, text)] = &files(folder.path())[..] else { panic!("a second file was begun") };
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(lines[0], "@12 4");
    assert!(lines[1].starts_with("# iwf-recording format=probe start=20"), "{text}");
    let untimed: Vec<&str> = lines[2..].iter().map(|l| l.split_once(' ').unwrap().1).collect();
    let expected = ["463f  # refused", "4501  # received", "627965  # sent"];
    assert_eq!(untimed, expected.map(|line| format!("{line} {}", far_end.local_addr().unwrap())));
}

#[tokio::test]
async fn files_are_capped_in_size_and_number_and_other_files_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let other = folder.path().join("site.1.000001.hex");
    std::fs::write(&other, "another link's").unwrap();
    let (mut links, far_end) = recorded_pair(folder.path(), 400).await;
    for radio in 1..=100 {
        far_end.send(&[b'E', radio]).await.unwrap();
        links.news().await;
    }
    links.stop_all().await;

    let mut files = files(folder.path());
    assert_eq!(files.pop().unwrap().0, other);
    assert_eq!(files.len(), 3);
    assert!(files.iter().all(|(_, text)| text.len() <= 400 && text.starts_with("# iwf-recording")));
    assert!(files.iter().any(|(_, text)| text.contains(" 4564  # received")));
}

#[tokio::test]
async fn a_full_disk_is_counted_and_does_not_disturb_the_link() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("site.000001.hex")).unwrap();
    let (mut links, far_end) = recorded_pair(folder.path(), 1 << 20).await;
    for radio in 1..=3 {
        far_end.send(&[b'E', radio]).await.unwrap();
        assert_eq!(links.next().await, emergency(radio));
    }
    until(|| links.tally().unrecorded == 3).await;
}
