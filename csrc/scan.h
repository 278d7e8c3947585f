/* Cuts the lines of a table into cells, reads their numbers, correctly rounded, and finds the
 * rows that are equal.
 *
 * The scanner takes only lines that have one reading. Any other is left to the reader in Python,
 * which can say what is wrong with it.
 */
#ifndef EXAGEO_SCAN_H
#define EXAGEO_SCAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { TEXT, NUMBER, TIME, UTC_TIME } Kind;

typedef struct {
    char delimiter; /* a space stands for any run of spaces and tabs */
    char decimal_mark;
    int width;
    const unsigned char *kinds; /* of each column */
} Format;

/* A cell that is no number or time, without its outer quotes and blanks. */
typedef struct {
    const char *text;
    int32_t length, column;
} Label;

/* Columns lie `stride` apart, and each line fills one row of them. */
typedef struct {
    double *numbers; /* the columns of numbers and times; NaN where a cell is a label */
    int32_t *codes;  /* the other columns, as positions in `labels` */
    ptrdiff_t stride;
    unsigned char *is_empty; /* for each line; the row of an empty one is void */
    Label *labels;           /* room for one a cell; most that come again are listed once */
    int32_t label_count;
} Columns;

/* Whether the text is so many lines, each empty or a whole row. It must end in a line feed, and be
 * shorter than 2^31 bytes. */
bool scan_lines(const Format *format, const char *text, const char *end, ptrdiff_t lines,
                Columns *columns);

ptrdiff_t count_line_feeds(const char *text, ptrdiff_t size);

typedef struct {
    const double **columns;
    int width;
    int32_t rows;
} Keys;

typedef struct {
    uint32_t hash;
    int32_t ordinal; /* of a group, from 1; 0 in a free slot */
} Slot;

typedef struct {
    Slot *slots; /* all free, and more than `most` */
    uint32_t slot_count;
    int32_t *firsts; /* the first row of each group */
    int32_t most;
    int32_t *of_row;
} Groups;

/* Numbers the groups of equal rows as they first appear. Gives their count, or -1 beyond `most`. */
int32_t group_rows(const Keys *keys, const Groups *groups);

#endif
