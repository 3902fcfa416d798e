"""Writes the pieces of an ISO record that generating and editing share.

Each function adds elements under a node. A `prefix` argument is the namespace prefix of the piece,
which selects the edition: "gmd" for ISO 19139, or that of a package of ISO 19115-3.
"""

import math

from .._errors import RefusedInput
from .._geo.grid import Box
from .._marking.marking import Marking
from .._marking.security import fix_for_doubtful_marking
from .._xml.nodes import GML, XLINK, Parent, decimal
from .metadata import Contact
from .record import BOX_SIDES, GMD, GMI

# The sections of a record that come before a new section on quality or lineage.
UP_TO_QUALITY = "identificationInfo contentInfo distributionInfo dataQualityInfo"
NAMESPACES = {
    "gmi": GMI,
    "gmd": GMD,
    "gco": "http://www.isotc211.org/2005/gco",
    "gml": GML,
    "ngmp": "urn:int:nato:geometoc:geo:metadata:ngmp:1.0",
    "xlink": XLINK,
}
_CODE_LISTS = "http://standards.iso.org/iso/19139/resources/gmxCodelists.xml"
_DIGITS = 10**8  # of a degree: about a millimetre


def add_text(parent: Parent, path: str, text: str | None) -> None:
    """Add a character string at `path`, unless the text is None."""
    if text is not None:
        parent.add(f"{path}/gco:CharacterString", text)


def add_code(parent: Parent, path: str, value: str) -> None:
    """Add a value of the ISO code list that the last element of `path` names."""
    parent.add(path, value, codeList=f"{_CODE_LISTS}#{path.split(':')[-1]}", codeListValue=value)


def add_party(parent: Parent, path: str, organisation: str | Contact, role: str) -> None:
    """Add a responsible party, in ISO 19139."""
    contact = organisation if isinstance(organisation, Contact) else Contact(organisation)
    party = parent.add(f"{path}/gmd:CI_ResponsibleParty")
    add_text(party, "gmd:organisationName", contact.organisation)
    if contact != Contact(contact.organisation):
        details = party.add("gmd:contactInfo/gmd:CI_Contact")
        add_text(details, "gmd:phone/gmd:CI_Telephone/gmd:voice", contact.phone)
        if contact.address or contact.country or contact.email:
            address = details.add("gmd:address/gmd:CI_Address")
            add_text(address, "gmd:deliveryPoint", contact.address)
            add_text(address, "gmd:country", contact.country)
            add_text(address, "gmd:electronicMailAddress", contact.email)
    add_code(party, "gmd:role/gmd:CI_RoleCode", role)


def box_texts(box: Box) -> dict[str, str]:
    """Spell each side of a box, rounded outwards so that the box still holds the data."""
    west, south = (math.floor(round(side * _DIGITS, 3)) / _DIGITS for side in (box.west, box.south))
    east, north = (math.ceil(round(side * _DIGITS, 3)) / _DIGITS for side in (box.east, box.north))
    return dict(zip(BOX_SIDES, map(decimal, (west, east, south, north)), strict=True))


def add_box(extent: Parent, prefix: str, box: Box) -> None:
    sides = extent.add(f"{prefix}:geographicElement/{prefix}:EX_GeographicBoundingBox")
    for side, text in box_texts(box).items():
        sides.add(f"{prefix}:{side}/gco:Decimal", text)


def add_classification(holder: Parent, prefix: str, marking: Marking) -> None:
    """Add a security constraint that states a marking."""
    security = holder.add(f"{prefix}:MD_SecurityConstraints")
    state_classification(security, prefix, marking)


def state_classification(security: Parent, prefix: str, marking: Marking) -> None:
    """Write a marking into a security constraint. Refuse one whose level is not known."""
    if marking.level is None or marking.needs_level:
        raise RefusedInput(
            f"The record needs a level, but the data's marking {marking.text!r} is not "
            "understood, and its level is never guessed; " + fix_for_doubtful_marking(marking) + "."
        )
    add_code(security, f"{prefix}:classification/{prefix}:MD_ClassificationCode", marking.level)
    add_text(security, f"{prefix}:classificationSystem", marking.system)
    add_text(security, f"{prefix}:handlingDescription", marking.banner)


def add_releasability(holder: Parent, prefix: str, parties: tuple[str, ...]) -> None:
    """Add the parties that the data is released to. ISO 19139 needs NATO's extension for it."""
    if prefix == "gmd":
        release = holder.add("ngmp:NGMP_Constraints/ngmp:releasibility/ngmp:NGMP_Releasibility")
        for party in parties:
            add_party(release, "ngmp:addressee", party, "user")
        return
    release = holder.add("mco:MD_Constraints/mco:releasability/mco:MD_Releasability")
    for party in parties:
        addressee = release.add("mco:addressee/cit:CI_Responsibility")
        add_code(addressee, "cit:role/cit:CI_RoleCode", "user")
        add_text(addressee, "cit:party/cit:CI_Organisation/cit:name", party)


def add_copyright(holder: Parent, prefix: str, notice: str) -> None:
    legal = holder.add(f"{prefix}:MD_LegalConstraints")
    add_text(legal, f"{prefix}:useLimitation", notice)
    add_code(legal, f"{prefix}:useConstraints/{prefix}:MD_RestrictionCode", "copyright")
