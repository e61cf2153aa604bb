"""Ways to damage a file, for the property tests."""

import io
import zipfile

from hypothesis import strategies as st


@st.composite
def damaged(draw, content):
    """The bytes with up to three stretches cut off, removed, overwritten or inserted."""
    for _ in range(draw(st.integers(1, 3))):
        # Hypothesis favours small numbers, and the ends of a file hold its directory.
        start = draw(st.integers(0, len(content)))
        start = draw(st.sampled_from([start, len(content) - start]))
        noise = draw(st.binary(min_size=1, max_size=4) | st.sampled_from([b"0", b"9", b"\xff" * 4]))
        before, after = content[:start], content[start:]
        overwritten = before + noise + after[len(noise) :]
        choices = [overwritten, overwritten, before + after[len(noise) :], before + noise + after]
        content = draw(st.sampled_from([*choices, before]))
    return content


def rezipped(content, member, change):
    """An archive with one member changed, and with checksums that are right."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return stream.getvalue()
