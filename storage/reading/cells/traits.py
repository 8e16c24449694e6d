"""What a cell could be, as bits. Cells with the same bits are alike to a column's type."""

(
    EMPTY,
    ABSENT,  # named by --missing
    PLACEHOLDER,  # n/a
    NULL,
    NO_VALUE,  # NaN
    TRUE,
    FALSE,
    HAS_COMMA,
    POINT,  # a number, if the decimal mark is a point
    COMMA,
    POINT_FLOAT,  # and that number is no integer
    COMMA_FLOAT,
    DIFFERS,  # another number under each mark: 1,234
    EXACT,  # a float that the file holds as one, and not as text
    GROUPED,  # 1.234.567
    CODE,  # a leading zero, a telephone number, or more digits than an integer holds
    ZERO_FIRST,
    LONG_CODE,  # 007, but not 05
    VERSION,
    IPV4,
    DATE,
    DOTTED,  # with dots, the day is first unless something says otherwise
    SHORT,  # 15.03.24 could also be a version, or a time of day
    NEEDS_ORDER,
    SHOWS_DMY,  # it can only have its day first
    SHOWS_MDY,
    VALID_DMY,
    VALID_MDY,
    HAS_TIME,
    ZONED,
    CLOCK,  # a time of day, with no date
) = (1 << bit for bit in range(31))

NUMBER = POINT | COMMA
UNIT_SHIFT = 32  # the bits from here up number the unit that follows a number, from 1
