"""Breaks a little-endian TIFF one field at a time, sharing no code with the library."""

import struct

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SLONG, DOUBLE = 1, 2, 3, 4, 5, 7, 9, 12
SRATIONAL = 10
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "I", 7: "B", 9: "i", 10: "i", 11: "f", 12: "d"}


class Editor:
    """Each IFD is a list of [tag, type, values]. The new IFDs are written after the old file."""

    def __init__(self, data):
        self.data, self.ifds = bytearray(data), []
        (offset,) = struct.unpack_from("<I", data, 4)
        while offset:
            (count,) = struct.unpack_from("<H", data, offset)
            self.ifds.append([self._entry(offset + 2 + 12 * n) for n in range(count)])
            (offset,) = struct.unpack_from("<I", data, offset + 2 + 12 * count)

    def _entry(self, at):
        tag, kind, count, pointer = struct.unpack_from("<HHII", self.data, at)
        form = f"<{count * (2 if kind == RATIONAL else 1)}{_CODES[kind]}"
        start = pointer if struct.calcsize(form) > 4 else at + 8
        return [tag, kind, list(struct.unpack_from(form, self.data, start))]

    def get(self, tag, ifd=0):
        return next((entry[2] for entry in self.ifds[ifd] if entry[0] == tag), None)

    def drop(self, tag, ifd=0):
        self.ifds[ifd] = [entry for entry in self.ifds[ifd] if entry[0] != tag]
        return self

    def set(self, tag, kind, values, ifd=0):
        return self.drop(tag, ifd).add(tag, kind, values, ifd)

    def add(self, tag, kind, values, ifd=0):
        if isinstance(values, str):
            values = values.encode() + b"\0"
        self.ifds[ifd].append([int(tag), kind, list(values)])
        self.ifds[ifd].sort(key=lambda entry: entry[0])
        return self

    def only_first(self):
        del self.ifds[1:]
        return self

    def replace_text(self, tag, old, new, ifd=0):
        values, text = self.get(tag, ifd), bytes(self.get(tag, ifd))
        assert old.encode() in text
        values[:] = text.replace(old.encode(), new.encode())
        return self

    def keys(self):
        directory, found = self.get(34735), {}
        for key, place, count, value in zip(*[iter(directory[4:])] * 4, strict=True):
            if place == 34737:
                value = bytes(self.get(place)[value : value + count - 1]).decode()
            found[key] = self.get(place)[value] if place == 34736 else value
        return found

    def key(self, key, value):
        """Sets a GeoKey to an int, a float or a str; None removes it."""
        keys = {k: v for k, v in (self.keys() | {int(key): value}).items() if v is not None}
        directory, doubles, text = [*self.get(34735)[:3], len(keys)], [], ""
        for key, value in sorted(keys.items()):
            if isinstance(value, str):
                directory += [key, 34737, len(value) + 1, len(text)]
                text += value + "|"
            elif isinstance(value, float):
                directory += [key, 34736, 1, len(doubles)]
                doubles.append(value)
            else:
                directory += [key, 0, 1, value]
        if doubles:
            self.set(34736, DOUBLE, doubles)
        if text:
            self.set(34737, ASCII, text)
        return self.set(34735, SHORT, directory)

    def bytes(self):
        out, link = bytearray(self.data), 4
        for ifd in self.ifds:
            table = struct.pack("<H", len(ifd))
            for tag, kind, values in ifd:
                data = struct.pack(f"<{len(values)}{_CODES[kind]}", *values)
                if len(data) > 4:
                    out += bytes(len(out) % 2)
                    out += data
                    data = struct.pack("<I", len(out) - len(data))
                count = len(values) // (2 if kind in (RATIONAL, SRATIONAL) else 1)
                table += struct.pack("<HHI4s", tag, kind, count, data)
            out += bytes(len(out) % 2)
            struct.pack_into("<I", out, link, len(out))
            out += table + bytes(4)
            link = len(out) - 4
        return bytes(out)
