"""One core, frames in memory: `pipewright bench` beside DPDK's SWX pipeline in compiled mode."""

import json
import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import install
import workload
from setting import HERE, Setting, output, progress
from workload import Workload


@dataclass(frozen=True)
class Result:
    """Millions of packets a second."""

    workload: str
    pipewright: float
    swx: float


class Contest:
    """One workload, written out for both."""

    def __init__(self, setting: Setting, work: Workload, folder: Path) -> None:
        self.setting, self.work, self.folder = setting, work, folder
        for suffix in ("p4", "spec"):
            text = (HERE / f"{work.program}.{suffix}").read_text()
            (folder / f"program.{suffix}").write_text(
                text.replace(" lpm", f" {work.match}")
            )
        (folder / "commands").write_text("\n".join(work.commands))
        (folder / "entries").write_text("\n".join(work.swx_entries))
        (folder / "frames").write_bytes(b"".join(work.frames))
        workload.write_pcap(folder / "frames.pcap", work.frames)
        self.run(setting.folder / "swx", "generate", "program.spec", "program.c")
        # With strict aliasing the generated code reads a checksum field before clearing it.
        flags = ["-shared", "-fpic", "-fno-strict-aliasing", f"-I{setting.folder}"]
        flags += install.dpdk_flags()
        self.run("gcc", "program.c", "-o", "program.so", *flags)

    def run(self, *command: object) -> str:
        return output(*self.setting.on_switch_cpu(*command), folder=self.folder)

    def pipewright(self, subcommand: str, *flags: object) -> str:
        return self.run(
            self.setting.binary, subcommand, "program.p4", "--entries=commands", *flags
        )

    def pipewright_frames(self) -> list[str]:
        self.pipewright("replay", "-i", "0@frames.pcap", "--out=out")
        files = (self.folder / "out").iterdir()
        return [
            f"{path.stem} {data.hex()}"
            for path in files
            for data in workload.read_pcap(path)
        ]

    def pipewright_rate(self) -> float:
        flags = ["--pcap=frames.pcap", f"--seconds={self.setting.seconds}", "--json"]
        report = json.loads(self.pipewright("bench", *flags))
        if report["dropped"]:
            sys.exit(f"error: {self.work.name}: pipewright bench dropped frames")
        return float(report["mpps"])

    def swx(self) -> tuple[list[str], float]:
        files = ["./program.so", self.work.table, "entries", "frames"]
        text = self.run(
            self.setting.folder / "swx", "run", *files, self.setting.seconds
        )
        lines = text.splitlines()
        return [line for line in lines if line[:1].isdigit()], float(
            lines[-1].split()[1]
        )

    def result(self) -> Result:
        expected = sorted(self.pipewright_frames())
        ours, theirs = [], []
        # In turns, so that a drift in the machine's speed meets both.
        for _ in range(self.setting.runs):
            frames, rate = self.swx()
            if sorted(frames) != expected or len(frames) != len(self.work.frames):
                sys.exit(
                    f"error: {self.work.name}: SWX and Pipewright sent different frames"
                )
            theirs.append(rate)
            ours.append(self.pipewright_rate())
        return Result(
            self.work.name, statistics.median(ours), statistics.median(theirs)
        )


def measure(setting: Setting) -> list[Result]:
    results = []
    for work in (
        workload.l2(),
        workload.router(exact=True),
        workload.router(exact=False),
    ):
        progress(f"in memory: {work.name}")
        with tempfile.TemporaryDirectory(dir=setting.folder) as folder:
            results.append(Contest(setting, work, Path(folder)).result())
    return results
