#include "scan.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { EXACT_TENS = 22, EXACT_FIVES = 27, DIGITS_IN_WORD = 19, MOST_DIGITS = 100 };
enum { RECENT_BITS = 14, NO_CHARACTER = 256 };

typedef struct {
    Format format;
    bool stops_text[256];
    int32_t recent[1 << RECENT_BITS]; /* by hash, the position of a label plus 1 */
} Scan;

static const double TENS[EXACT_TENS + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                            1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                            1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

static inline bool is_line_end(char c) { return c == '\n' || c == '\r'; }

static inline bool is_blank(char c) { return c == ' ' || c == '\t'; }

static inline bool ends_cell(char c, char delimiter)
{
    return c == delimiter || is_line_end(c) || (c == '\t' && delimiter == ' ');
}

/* whole / 10^places. The quotient by 5^places has over 60 bits, and a remainder sets the last of
 * them, so the one rounding to a double is right. */
static double divided(uint64_t whole, int places)
{
    uint64_t divisor = 1;
    for (uint64_t square = 5, bits = places; bits; bits >>= 1, square *= square)
        divisor *= bits & 1 ? square : 1;
    int up = __builtin_clzll(whole), down = __builtin_clzll(divisor);
    unsigned __int128 dividend = (unsigned __int128)(whole << up) << 63;
    divisor <<= down;
    uint64_t quotient = dividend / divisor;
    quotient |= (unsigned __int128)quotient * divisor != dividend;
    return ldexp((double)quotient, down - up - 63 - places);
}

/* The digits in [from, to), times 10^exponent. With no decimal mark, the locale has no say. */
static double by_strtod(const char *from, const char *to, int exponent)
{
    char text[MOST_DIGITS + 16], *end = text;
    for (; from < to; from++)
        if (is_digit(*from))
            *end++ = *from;
    snprintf(end, 16, "e%d", exponent);
    return strtod(text, NULL);
}

static ptrdiff_t leading_zeros(const char *from, const char *to)
{
    ptrdiff_t count = 0;
    for (; from < to && (*from == '0' || !is_digit(*from)); from++)
        count += *from == '0';
    return count;
}

/* The end of the number that begins at `at`, or NULL if none does. */
static inline const char *read_number(const char *at, int mark, double *number)
{
    bool negative = *at == '-';
    at += negative || *at == '+';
    const char *first = at;
    uint64_t whole = 0;
    while (is_digit(*at))
        whole = 10 * whole + (*at++ - '0');
    ptrdiff_t digits = at - first, places = 0;
    if (*at == mark) {
        const char *fraction = ++at;
        while (is_digit(*at))
            whole = 10 * whole + (*at++ - '0');
        digits += places = at - fraction;
    }
    if (digits == 0 || digits > MOST_DIGITS)
        return NULL;

    const char *last = at;
    int exponent = 0;
    if (*at == 'e' || *at == 'E') {
        bool downward = *++at == '-';
        at += downward || *at == '+';
        if (!is_digit(*at))
            return NULL;
        for (int count = 0; count < 4 && is_digit(*at); count++)
            exponent = 10 * exponent + (*at++ - '0');
        exponent = downward ? -exponent : exponent;
    }
    exponent -= (int)places;

    bool fits = digits <= DIGITS_IN_WORD || digits - leading_zeros(first, last) <= DIGITS_IN_WORD;
    double size;
    if (fits && whole <= UINT64_C(1) << 53 && abs(exponent) <= EXACT_TENS)
        size = exponent > 0 ? (double)whole * TENS[exponent] : (double)whole / TENS[-exponent];
    else if (fits && whole && exponent <= 0 && exponent >= -EXACT_FIVES)
        size = divided(whole, -exponent);
    else
        size = by_strtod(first, last, exponent);
    *number = negative ? -size : size;
    return at;
}

/* The end of the text that matches the pattern, in which a 0 is any digit; or NULL. */
static inline const char *matched(const char *at, const char *pattern)
{
    for (; *pattern; at++, pattern++)
        if (*pattern == '0' ? !is_digit(*at) : *at != *pattern)
            return NULL;
    return at;
}

static inline int two_digits(const char *at) { return 10 * (at[0] - '0') + at[1] - '0'; }

/* Years are counted from March, so that a leap day is the last of its year. */
static inline int64_t days_before(int year, int month)
{
    enum { BEFORE_1970 = 719468 };
    int64_t years = year - (month < 3), months = month < 3 ? month + 9 : month - 3;
    int64_t leap_days = years / 4 - years / 100 + years / 400;
    return 365 * years + leap_days + (153 * months + 2) / 5 - BEFORE_1970;
}

/* As read_number, for 2024-01-31T06:00 or 2024-01-31 06:00:00, in microseconds since 1970. */
static inline const char *read_time(const char *at, bool zoned, double *time)
{
    const char *clock = matched(at, "0000-00-00");
    const char *end = clock && (*clock == 'T' || *clock == ' ') ? matched(++clock, "00:00") : NULL;
    if (!end)
        return NULL;
    int year = 100 * two_digits(at) + two_digits(at + 2), month = two_digits(at + 5);
    int day = two_digits(at + 8), hour = two_digits(clock), minute = two_digits(clock + 3);
    int second = 0;
    if (matched(end, ":00")) {
        second = two_digits(end + 1);
        end += 3;
    }
    if (year < 1 || month < 1 || month > 12 || day < 1 || hour > 23 || minute > 59 || second > 59)
        return NULL;
    int64_t days = days_before(year, month) + day - 1;
    if (days >= days_before(year + month / 12, month % 12 + 1))
        return NULL;
    *time = 1e6 * (double)(((days * 24 + hour) * 60 + minute) * 60 + second);
    return zoned ? matched(end, "Z") : end;
}

static inline const char *read_kind(Kind kind, const char *at, int mark, double *value)
{
    return kind == NUMBER ? read_number(at, mark, value) : read_time(at, kind == UTC_TIME, value);
}

/* The end of the cell that begins at `at`, or NULL if its quotes are not around the whole of it. */
static const char *read_label(const Scan *scan, const char *at, Label *label)
{
    char delimiter = scan->format.delimiter;
    while (*at == ' ' && delimiter != ' ')
        at++;
    const char *start = at, *end;
    if (*at == '"') {
        for (start = ++at; *at != '"' || at[1] == '"'; at += *at == '"' ? 2 : 1)
            if (is_line_end(*at))
                return NULL;
        end = at++;
        while (*at == ' ' && delimiter != ' ')
            at++;
    } else {
        while (!scan->stops_text[(unsigned char)*at])
            at++;
        end = at;
    }
    while (start < end && is_blank(*start))
        start++;
    while (start < end && is_blank(end[-1]))
        end--;
    label->text = start;
    label->length = (int32_t)(end - start);
    return ends_cell(*at, delimiter) ? at : NULL;
}

static uint64_t hash_of(Label label)
{
    const uint64_t golden = UINT64_C(0x9E3779B97F4A7C15);
    uint64_t hash = label.column, word;
    int32_t at = 0;
    for (; label.length - at >= 8; at += 8) {
        memcpy(&word, label.text + at, 8);
        hash = (hash ^ word) * golden;
        hash ^= hash >> 32;
    }
    for (word = 0; at < label.length; at++)
        word = word << 8 | (unsigned char)label.text[at];
    return (hash ^ word << 8) * golden;
}

/* The label's position in the list. A clash of hashes only lists a label once more. */
static int32_t listed(Scan *scan, Label label, Columns *columns)
{
    int32_t *slot = &scan->recent[hash_of(label) >> (64 - RECENT_BITS)];
    if (*slot) {
        Label old = columns->labels[*slot - 1];
        if (old.column == label.column && old.length == label.length &&
            memcmp(old.text, label.text, label.length) == 0)
            return *slot - 1;
    }
    columns->labels[columns->label_count] = label;
    *slot = ++columns->label_count;
    return *slot - 1;
}

/* The end of a cell, or NULL. One that is not of its kind gives NaN and a label. */
static inline const char *read_value(const Scan *scan, Kind kind, const char *at, double *value,
                                     Label *label)
{
    char delimiter = scan->format.delimiter, mark = scan->format.decimal_mark;
    /* Most numbers stand bare, and are read in one pass. */
    const char *end = read_kind(kind, at, mark == delimiter ? NO_CHARACTER : mark, value);
    if (end && ends_cell(*end, delimiter))
        return end;
    end = read_label(scan, at, label);
    if (end && read_kind(kind, label->text, mark, value) != label->text + label->length)
        *value = NAN;
    return end;
}

static inline const char *after_spacing(const char *at, char delimiter)
{
    while (delimiter == ' ' && is_blank(*at))
        at++;
    return at;
}

/* The start of the next line, or NULL if this one does not end here. */
static inline const char *after_line_end(const char *at)
{
    while (*at == '\r')
        at++;
    return *at == '\n' ? at + 1 : NULL;
}

static const char *after_empty_line(const char *at, char delimiter)
{
    while (is_blank(*at) || *at == delimiter)
        at++;
    return after_line_end(at);
}

/* The start of the next line, or NULL if this one is no whole row. */
static const char *read_row(Scan *scan, const char *at, ptrdiff_t row, Columns *columns)
{
    const Format format = scan->format;
    ptrdiff_t number = row, code = row;
    bool filled = false;
    at = after_spacing(at, format.delimiter);
    for (int column = 0; column < format.width; column++) {
        if (column > 0) {
            if (is_line_end(*at))
                return NULL;
            at += format.delimiter != ' ';
        }
        Label label = {.column = column};
        double value = NAN;
        Kind kind = format.kinds[column];
        at = kind != TEXT ? read_value(scan, kind, at, &value, &label)
                          : read_label(scan, at, &label);
        if (!at)
            return NULL;
        filled |= !isnan(value) || label.length > 0;
        if (kind != TEXT) {
            if (isnan(value) && label.length > 0)
                listed(scan, label, columns);
            columns->numbers[number] = value;
            number += columns->stride;
        } else {
            columns->codes[code] = listed(scan, label, columns);
            code += columns->stride;
        }
        at = after_spacing(at, format.delimiter);
    }
    return filled ? after_line_end(at) : NULL;
}

bool scan_lines(const Format *format, const char *text, const char *end, ptrdiff_t lines,
                Columns *columns)
{
    Scan scan = {.format = *format};
    for (int c = 0; c < 128; c++)
        scan.stops_text[c] = c == '"' || ends_cell((char)c, format->delimiter);
    columns->label_count = 0;
    for (ptrdiff_t row = 0; row < lines; row++) {
        if (!text || text == end)
            return false;
        const char *next = after_empty_line(text, format->delimiter);
        columns->is_empty[row] = next != NULL;
        text = next ? next : read_row(&scan, text, row, columns);
    }
    return text == end;
}

ptrdiff_t count_line_feeds(const char *text, ptrdiff_t size)
{
    enum { BLOCK = 192 }; /* its count fits in a byte, so that a vector holds many */
    ptrdiff_t count = 0, at = 0;
    for (; size - at >= BLOCK; at += BLOCK) {
        unsigned char within = 0;
        for (int offset = 0; offset < BLOCK; offset++)
            within += text[at + offset] == '\n';
        count += within;
    }
    for (; at < size; at++)
        count += text[at] == '\n';
    return count;
}
