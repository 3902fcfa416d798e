import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

import geotiff_profiles as gp
from geotiff_profiles._xml.documents import Document
from geotiff_profiles._xml.drafts import Draft
from geotiff_profiles._xml.nodes import Node

NAMESPACES = {"a": "urn:a", "b": "urn:b"}
TEXTS = st.text(st.sampled_from("x &<>\"'\t\n\r];#é漢😀\x7f\x85\u2028"), max_size=8)
PATHS = st.sampled_from(["a:one", "b:one/a:two", "a:one/b:two/b:three"])
ATTRIBUTES = st.dictionaries(st.sampled_from(["plain", "b_prefixed"]), TEXTS)
ELEMENTS = st.recursive(
    st.tuples(PATHS, ATTRIBUTES, st.none() | TEXTS),
    lambda children: st.tuples(PATHS, ATTRIBUTES, st.lists(children, max_size=3)),
    max_leaves=8,
)


def add_all(parent, elements):
    for path, attributes, content in elements:
        if isinstance(content, list):
            add_all(parent.add(path, **attributes), content)
        else:
            parent.add(path, content, **attributes)


@given(st.lists(ELEMENTS, max_size=3))
def test_a_draft_is_written_as_lxml_writes_the_same_tree(elements):
    draft, tree = Draft.root("a:root", NAMESPACES), etree.Element("{urn:a}root", nsmap=NAMESPACES)
    add_all(draft, elements)
    add_all(Node(tree, NAMESPACES), elements)
    etree.indent(tree)
    assert draft.document() == Document.of_tree(tree)


@pytest.mark.parametrize("letter", ["\0", "\x1b", "\ud800", "\uffff"], ids=ascii)
def test_a_draft_refuses_what_xml_cannot_carry(letter):
    draft = Draft.root("a:root", NAMESPACES)
    with pytest.raises(gp.InputError, match=r"The text for a:one holds .*XML cannot carry"):
        draft.add("a:one", f"x{letter}")
    with pytest.raises(gp.InputError, match=r"plain holds .*XML cannot carry"):
        draft.add("a:one", plain=f"x{letter}")
