"""The fields of a GRIB 2 message. One message may hold several, by repeating its later sections."""

_BITMAP, _DATA = 6, 7  # numbers of sections
_EARLIER_BITMAP, _OWN_BITMAP = 254, 0


def single_fields(message: bytes) -> list[bytes]:
    """A whole message for each field. ecCodes can do this only through a switch for the whole process."""
    if message[7] != 2:
        return [message]
    sections: dict[int, memoryview] = {}
    fields, start, bitmap = [], 16, None
    while start < len(message) - 4:
        length, number = int.from_bytes(message[start : start + 4]), message[start + 4]
        if length < 5 or start + length > len(message) - 4:
            raise ValueError("a section has a wrong length")
        section = sections[number] = memoryview(message)[start : start + length]
        if number == _BITMAP and section[5] == _OWN_BITMAP:
            bitmap = section
        elif number == _BITMAP and section[5] == _EARLIER_BITMAP and bitmap:
            sections[number] = bitmap
        elif number == _DATA:
            fields.append([sections[key] for key in sorted(sections)])
        start += length
    if len(fields) < 2:
        return [message]
    return [b"".join([message[:8], (20 + sum(map(len, one))).to_bytes(8), *one, b"7777"]) for one in fields]
