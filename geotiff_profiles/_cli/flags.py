"""Says the library's fixes in the command line's flags."""

import re
from collections.abc import Callable
from dataclasses import replace

from .._conformance.report import Report

_PYTHON_ONLY = "the Python API"
_RECORD = "--title, --abstract and --originator"
_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"mark voids with \.mask\(valid\) and \.nodata\(None\)", "leave out --nodata to have a mask"),
    (r"(,? (or|and)) (mark voids with|give|leave out) \.mask\(valid\)", ""),
    (r"give \.identifier\(rsid\) a UUID.*", "write the file with convert, which makes a UUID"),
    (r"write it with \.georeference\(crs, \.\.\.\) and", "georeference it, and use"),
    (r"place the raster with \.georeference\(crs, \.\.\.\)", "georeference the raster"),
    (r", or leave out \.encoding\(planar=True\)|, or make it with FastHeader.*", ""),
    (r"leave out palette=, and ", ""),
    (r"\.nodata\(None\)", "--nodata none"),
    (r"\.nodata\(value\)", "--nodata VALUE"),
    (r"\.(nodata|tiles|strips)\((\d+)\)", r"--\1 \2"),
    (r"\.(tiles|strips)\(size\)", r"--\1"),
    (r"\.compress\('([\w-]+)'\)", r"--compress \1"),
    (r"\.compress\(method\)", "--compress"),
    (r"\.encoding\(geotiff_version='([\d.]+)'\)", r"--geotiff-version \1"),
    (r"\.metadata\(gp\.Metadata\(\.\.\.\)\)", _RECORD),
    (r"gp\.Metadata", "an XML record"),
    (r"\.metadata\(xml, bind=True\)", "--metadata FILE"),
    (r"bind=True", "convert --metadata FILE"),
    (r"gp\.from_raster\(\.\.\., crs='([^']+)'\)", r"--crs \1"),
    (r"gp\.from_raster\(\.\.\.\)", "convert"),
    (r"gp\.write_series\(\.\.\.\)|(?<=smaller )size=", "--split ROWSxCOLS"),
    (r"gp\.esm\.coverage_gml\(path\)", "convert --gml"),
    (r"gp\.sidd\.builder\(pixels, sidd_xml\)", "convert --profile sidd"),
    (r"gp\.irs\.write_product\(folder, bands, header\)", "convert --profile irs"),
    (r"\.describe\(copyright=\.\.\.\)", "--copyright"),
    (r"\.describe\(\.\.\.\)", "--description or --copyright"),
    (r"\.security\(\.\.\.\)", "--classification"),
    (r"\.security\('(\w+)'(.*?)\)", r"--classification \1\2"),
    (r", system='([^']*)'", r" --classification-system '\1'"),
    (r", releasable_to=\[(.*?)\]", lambda m: " --releasable-to " + re.sub(r"', '", ",", m[1])),
    (r"system= or banner=", "--classification-system or --banner"),
    (r"(write|give) heights with \.elevation\(.*?\)", "give --vertical-crs"),
    (r"gp\.UserVerticalCrs\(citation\)", "user:CITATION"),
    (r"store_as='float32' and z_scale=1", "--store-as float32"),
    (r" or a larger z_scale", ""),
    (r"\b(store_as|vertical_crs|crs|pixel_origin)='([^']+)'", r"--\1 \2"),
    (r"\b(quality|level)=(\d+)", r"--\1 \2"),
    (
        r"\b(store_as|vertical_crs|pixel_origin)\b(?<!-store_as)(?<!-vertical_crs)(?<!-pixel_origin)=?",
        r"--\1",
    ),
    (r"\bbanner=", "--banner"),
    (r"--(store_as|vertical_crs|pixel_origin)", lambda m: m[0].replace("_", "-")),
    (
        r"(?<![\w/])(gp(\.\w+)+(\([^()]*\))?|(FastHeader)?\.[a-z_]+\([^()]*\)|palette=)",
        _PYTHON_ONLY,
    ),
]


def in_flags(text: str) -> str:
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    return text


def report_in_flags(report: Report) -> Report:
    findings = tuple(replace(finding, fix=in_flags(finding.fix)) for finding in report.findings)
    return replace(report, findings=findings, notes=tuple(map(in_flags, report.notes)))
