"""What every measurement shares: the binary, the CPUs, and how long to run."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Setting:
    binary: Path
    folder: Path
    seconds: int
    runs: int
    switch_cpu: int
    hosts_cpu: int

    def on_switch_cpu(self, *command: object) -> list[str]:
        return ["taskset", "-c", str(self.switch_cpu), *map(str, command)]


def output(*command: object, stdin: str = "", folder: Path | None = None) -> str:
    """Runs a command, and ends the benchmark with its messages if it fails."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, input=stdin, cwd=folder, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        sys.exit(f"error: `{' '.join(words)}` failed\n{done.stdout}{done.stderr}")
    return done.stdout


def progress(message: str) -> None:
    print(message, file=sys.stderr)
