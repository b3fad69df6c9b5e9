import re
import subprocess
import sys

from support import ROOT


def test_the_manual_prints_what_it_says(regrow_cluster, tmp_path):
    blocks = re.findall("```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    program = "".join(blocks)
    (tmp_path / "db").symlink_to(regrow_cluster.path)
    (tmp_path / "test_it.py").write_text(program)
    command = sys.executable, "-Bm", "pytest", "-qs", "-p", "regrow._fixtures", "test_it.py"
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    promised = re.findall(r"print\(.*\)  # (.*)", program)
    assert len(promised) == 5
    assert output.splitlines()[:5] == promised, output
    assert "1 passed" in output
