"""Make the manual's pictures: parts of the sample's pages, as Chromium shows them."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

_OFFLINE = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
WIDTH = 1280
_MAPS_ONLY = "document.querySelectorAll('#verdict, .figures').forEach(part => part.remove())"
_LARGE = """const map = document.querySelectorAll(".maps figure")[1];
map.className = "large"; map.style.width = "30rem"; map.querySelector("button").ariaPressed = true"""
PICTURES = {  # name: the arguments of `report`, the height, and what is done to the page first
    "sample": ("--config configs/t2m.yaml", 975, ""),
    "stations": ("--config configs/stations.yaml", 680, _MAPS_ONLY),
    "duty": ("--config configs/cycle.yaml --time 2026011506", 1265, _LARGE),
}


def chromium(page: Path, *options: str) -> str:
    """Open a file in a headless browser, and return what that prints."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            f"--user-data-dir={profile}",
            *_OFFLINE.split(),
        ]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")  # it does not start as root otherwise
        command = ["chromium", *flags, *options, page.as_uri()]
        return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def save(picture: Image.Image, name: str) -> None:
    commonest = sorted(picture.getcolors(picture.width * picture.height), reverse=True)[:224]
    palette = Image.new("P", (1, 1))  # it halves the file
    palette.putpalette([level for _, colour in commonest for level in colour])
    picture = picture.quantize(palette=palette, dither=Image.Dither.NONE)
    picture.save(Path(__file__).parents[1] / f"docs/{name}.png", optimize=True)


def main() -> None:
    with TemporaryDirectory() as folder:

        def run(arguments: str) -> None:
            subprocess.run([sys.executable, "-m", "oi_surface", *arguments.split()], cwd=folder, check=True)

        run("demo .")
        page, shot = Path(folder, "report.html"), Path(folder, "shot.png")
        for name, (arguments, height, script) in PICTURES.items():
            run(arguments)
            run(f"report {arguments} --output {page.name}")
            text = page.read_text(encoding="utf-8").replace(f"{Path(folder).resolve()}/", "")
            page.write_text(f"{text}<script>{script}</script>", encoding="utf-8")
            chromium(page, f"--window-size={WIDTH},{2 * height}", "--hide-scrollbars", f"--screenshot={shot}")
            save(Image.open(shot).convert("RGB").crop((0, 0, WIDTH, height)), name)


if __name__ == "__main__":
    main()
