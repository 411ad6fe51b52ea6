"""The page of the paper's study."""

import shlex

import pandas as pd
import pytest
from helpers import cli
from playwright.sync_api import expect


@pytest.mark.slow
def test_the_page_starts_with_its_answer_and_its_command_runs(opened):
    cli("paper", "--drops", 1, "--out", "out")
    verdicts = pd.read_csv("out/claims.csv").query("preset == 'nominal' and search == 'all'").verdict
    with opened(width=360, java_script_enabled=False) as page:
        answer = f"cosim reproduces {verdicts.eq('reproduced').sum()} of its {len(verdicts)} claims"
        expect(page.locator("h1 + #answer")).to_contain_text(answer)
        expect(page.locator("#claims tbody tr")).to_have_count(len(verdicts))
        _, _, _, *arguments = shlex.split(page.inner_text("#repeat"))
    assert "Results: runs" in cli(*arguments, "--no-report").stdout
