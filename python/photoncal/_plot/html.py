"""The report: one page that needs no other file, no network and no script."""

import datetime
from collections.abc import Iterator
from importlib.metadata import version

from photoncal._base.progress import show_progress
from photoncal._base.text import escape_html
from photoncal._plot.page import BAD, DATA
from photoncal._plot.pictures import figure_as_url, result_as_url
from photoncal._plot.survey import plot_group
from photoncal._result.ageing import MIN_COMPARED
from photoncal._result.calibration import Calibration
from photoncal._result.entries import Result
from photoncal._result.report import as_html
from photoncal._result.survey import Group, Survey
from photoncal._result.table import compact, legend

PAGE_START = '<!DOCTYPE html>\n<html lang="en" data-format="photoncal report"'
PAGE_VERSION = 1
ERRORS = "Each ± is one standard error, and bars cover 95%."

STYLE = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; overflow-wrap: anywhere }}
body {{ max-width: 72em; margin: 2em auto; padding: 0 1em }}
h1 {{ font-size: 1.6em; margin-bottom: 0 }}
h2 {{ font-size: 1.2em; margin-top: 1.6em }}
h3 {{ font-size: 1.05em }}
a {{ color: inherit }}
img {{ max-width: 100% }}
small {{ color: #666 }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ text-align: left; vertical-align: top; padding: 0.1em 0.8em 0.1em 0.4em }}
th, .number {{ white-space: nowrap }}
section {{ border-top: 1px solid #bbb; margin-top: 1.5em; break-inside: avoid }}
.list {{ width: 100% }}
.list th:nth-child(2) {{ white-space: normal }}
.list tr {{ border-bottom: 1px solid #e4e4e4 }}
.odd {{ background: #fff3cd }}
.bad {{ color: {BAD} }}
.facts {{ display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start }}
.facts > div {{ flex: 1 1 30em }}
.bar {{ display: inline-block; height: 0.7em; background: {DATA}; print-color-adjust: exact }}
"""


def as_page(survey: Survey) -> str:
    sections = []
    with show_progress("Pictures", len(survey.entries), None, log=True) as progress:
        for place in range(len(survey.entries)):
            sections.append(_section(survey, place))
            progress.advance()
    made = f"Made by photoncal {version('photoncal')} on {datetime.datetime.now():%Y-%m-%d at %H:%M}."
    return "\n".join(
        [
            f'{PAGE_START} data-version="{PAGE_VERSION}">',
            '<head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
            f"<title>Detector calibration</title><style>{STYLE}</style></head><body>",
            f"<h1>Detector calibration</h1><p><small>{made} {ERRORS}</small></p>",
            *_summary(survey),
            *sections,
            "</body></html>\n",
        ]
    )


def _summary(survey: Survey) -> Iterator[str]:
    if len(survey.entries) == 1:
        return
    yield f"<h2>Summary</h2><p><b>{survey.counts().capitalize()}.</b></p>"
    if flagged := [place + 1 for place in range(len(survey.entries)) if _kind(survey, place)]:
        links = ", ".join(f'<a href="#r{number}">{number}</a>' for number in flagged)
        yield f"<p>Look at number{'s' * (len(flagged) > 1)} {links}.</p>"
    for group in survey.groups:
        if len(group.results) >= MIN_COMPARED:
            yield from _history(survey, group)
    yield "<h2>All results</h2>" + _list(survey)
    modes = (f"Mode {number}: {escape_html(words)}" for words, number in legend(survey).items())
    yield f"<p><small>{'<br>'.join(modes)}</small></p>"


def _history(survey: Survey, group: Group) -> Iterator[str]:
    if group.label:
        yield f"<h3>{escape_html(group.label)}</h3>"
    for drift in group.remarks():
        yield f'<p class="odd"><b>{drift}</b></p>'
    if group.history and not (group.history.gain or group.history.scatter):
        yield f"<p>The median gain is {group.history.median:.4g} ADU per photon.</p>"
    figure = plot_group(group, [place for place in group.results if place in survey.odd])
    yield _image(figure_as_url(figure), "Gain and offset of each file")


def _kind(survey: Survey, place: int) -> str:
    if place not in survey.reliable:
        return "bad"
    return "odd" if place in survey.odd else ""


def _list(survey: Survey) -> str:
    heading, *rows = compact(survey)
    places = range(len(rows))
    lines = ["".join(f"<th>{escape_html(cell)}</th>" for cell in ("No.", *heading))]
    for place in places:
        file, *middle, remark = map(escape_html, rows[place])
        cells = "".join(f'<td class="number">{cell}</td>' for cell in middle[-2:])
        channel = "".join(f"<td>{cell}</td>" for cell in middle[:-2])
        lines.append(
            f'<td class="number">{place + 1}</td><td><a href="#r{place + 1}">{file}</a></td>'
            f"{channel}{cells}<td>{remark}</td>"
        )
    kinds = ["", *(_kind(survey, place) for place in places)]
    body = "\n".join(f'<tr class="{kind}">{line}</tr>' for kind, line in zip(kinds, lines, strict=True))
    return f'<table class="list">{body}</table>'


def _section(survey: Survey, place: int) -> str:
    entry = survey.entries[place]
    number = f"{place + 1}. " * (len(survey.entries) > 1)
    parts = [f'<section id="r{place + 1}"><h3>{number}{escape_html(entry.title)}</h3>']
    if place in survey.odd:
        parts.append(f'<p class="odd">This gain is {escape_html(survey.remark(place))}.</p>')
    parts += ['<div class="facts">', as_html(entry.report()._replace(title=""))]
    if isinstance(entry, Result):
        parts += [
            _budget(entry.calibration),
            "</div>",
            _image(result_as_url(entry), "The evidence for this result"),
        ]
    else:
        parts.append("</div>")
    return "".join([*parts, "</section>"])


def _budget(fit: Calibration) -> str:
    rows = "".join(
        f'<tr><td class="number">{escape_html(name.replace("_", " "))}</td>'
        f'<td class="number">{size / abs(fit.gain):.2%}</td>'
        f'<td><span class="bar" style="width:{7 * size / fit.gain_error:.1f}em"></span></td></tr>'
        for name, size in fit.error_budget.items()
        if fit.gain_error
    )
    return rows and f'<table><tr><th colspan="3">Error budget, as a share of the gain</th></tr>{rows}</table>'


def _image(url: str, words: str) -> str:
    return f'<img alt="{words}" src="{url}">'
