"""The prompt of `ctl`, on a terminal."""

import pexpect
from rig import PATIENCE


def test_the_prompt_completes_names_remembers_lines_and_watches(
    start, build, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setenv("TERM", "xterm")
    address = start(build.bundle).address

    def session(*exchanges):
        prompt = pexpect.spawn(
            "pipewright", ["ctl", "--connect", address], timeout=PATIENCE
        )
        prompt.expect_exact("pipewright> ")
        for keys, *answers in exchanges:
            prompt.send(keys)
            for answer in answers:
                prompt.expect_exact(answer)
        prompt.send("exit\r")
        prompt.expect(pexpect.EOF)
        assert prompt.wait() == 0

    session(("table_ad\tst\tfo\t1 => 2\r", "added with handle 0", "pipewright> "))
    # The prompt is drawn again with the line that the arrow recalls.
    session(
        ("\x1b[A", "table_add stations forward 1 => 2"),
        ("\r", "exists already", "pipewright> "),
        ("watch 0.05\r", "rx_pps", "rx_pps"),
        ("\x03", "pipewright> "),
    )
