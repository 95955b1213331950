"""The zip archive of an xlsx or xlsb file. Its links, not their names, say which part is which."""

from posixpath import dirname, join, normpath, split
from xml.etree.ElementTree import Element, parse
from zipfile import ZipFile

from sme_impact.flows.intake.formats.workbooks.cells import PastLimit


def root_of(archive: ZipFile, part: str) -> Element:
    if archive.getinfo(part).file_size > 20_000_000:
        raise PastLimit(f"its {part} takes more than 20 MB")
    with archive.open(part) as file:
        return parse(file).getroot()


def links_of(archive: ZipFile, part: str) -> dict[str, str]:
    """The parts that `part` links to, by each link's identifier and also by its type."""
    folder, name = split(part)
    spellings = {name.lower(): name for name in archive.namelist()}
    if (listing := spellings.get(join(folder, "_rels", f"{name}.rels").lower())) is None:
        return {}
    links = {}
    for link in root_of(archive, listing):
        target = normpath(join("/", dirname(part), link.get("Target", ""))).lstrip("/")
        if found := spellings.get(target.lower()):
            links[link.get("Id", "")] = links[link.get("Type", "").rpartition("/")[2]] = found
    return links


def main_part(archive: ZipFile) -> str | None:
    usual = "xl/workbook.xml" if "xl/workbook.xml" in archive.NameToInfo else None
    return links_of(archive, "").get("officeDocument", usual)
