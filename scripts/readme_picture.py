"""Draw the README's pictures, from its own surveys. The picture of the report needs Chromium."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import pydemog as pdm

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        (surveys,) = re.findall(r'title="surveys.csv"\n(.*?)```', (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
        Path("surveys.csv").write_text(surveys)
        fit = pdm.stage_frequency.fit("surveys.csv", seed=1)
        pdm.write_results(fit, folder)
        with sync_playwright() as driver, driver.chromium.launch(executable_path=shutil.which("chromium")) as browser:
            page = browser.new_page(viewport={"width": 1000, "height": 500})
            page.goto(Path(folder, "report.html").as_uri())
            page.screenshot(path=ROOT / "docs" / "report.png")
    figure = Figure(figsize=(10.5, 2.9), layout="constrained")
    forecast, *effects = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
    fit.plot_forecast(ax=forecast)
    fit.plot_sensitivities(ax=effects)
    figure.savefig(ROOT / "docs" / "aphids.png", dpi=100)
