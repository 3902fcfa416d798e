"""Marked files, made without the library, and what is read back from products."""

import io
from xml.sax.saxutils import escape, quoteattr

from support import RECORD, as_bytes, embedded, pixels, source_raster, tags, xpath
from support import tolerating_warnings as quietly

import geotiff_profiles as gp

LABEL_NAMESPACE = "urn:nato:stanag:4774:confidentialitymetadatalabel:1:0"
XMP_NAMESPACE = "urn:nato:stanag:4778:bindinginformation:1:0:xmp#"


def described(path, text=None, **items):
    items |= {"TIFFTAG_IMAGEDESCRIPTION": text} if text else {}
    return source_raster(path, pixels(), items=items)


def label(level="SECRET", policy="NATO", attribute="TagName", kind="originator", **categories):
    parts = "".join(
        f'<Category {attribute}="{name.replace("_", " ")}">'
        + "".join(f"<GenericValue>{value}</GenericValue>" for value in values.split(","))
        + "</Category>"
        for name, values in categories.items()
    )
    return (
        f'<{kind}ConfidentialityLabel xmlns="{LABEL_NAMESPACE}"><ConfidentialityInformation>'
        f"<PolicyIdentifier>{policy}</PolicyIdentifier><Classification>{level}</Classification>"
        f"{parts}</ConfidentialityInformation></{kind}ConfidentialityLabel>"
    )


def binding(*labels):
    space = "urn:nato:stanag:4778:bindinginformation:1:0"
    return f'<b:BindingInformation xmlns:b="{space}">{"".join(labels)}</b:BindingInformation>'


def xmp(document, as_attribute):
    attribute = f" n:bindingInformation={quoteattr(document)}" * as_attribute
    element = f"<n:bindingInformation>{escape(document)}</n:bindingInformation>"
    return (
        '<?xpacket begin="\ufeff"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<r:Description xmlns:n="{XMP_NAMESPACE}"{attribute}>{element * (not as_attribute)}'
        '</r:Description></r:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


def converted(source, profile="dgiwg108"):
    """With a description of its own, so that only a marking can survive."""
    return gp.from_raster(source, profile).describe(description="Sheet 12")


def written(builder):
    stream = io.BytesIO()
    with quietly():
        report = builder.write(stream).report
    return stream.getvalue(), report


def marking_of(builder):
    return tags(written(builder)[0])[270].removesuffix("Sheet 12").strip()


def record_facts(product):
    """The record's levels and addressees."""
    root = embedded(product)
    return (
        xpath(root, "resourceConstraints/*/classification/*/@codeListValue"),
        xpath(root, "resourceConstraints/*/*/*/addressee/*/organisationName"),
    )


def record_of(builder):
    return tags(as_bytes(builder.metadata(RECORD)))[50909]
