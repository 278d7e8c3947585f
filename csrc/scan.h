/* Cuts the lines of a table into cells, and reads their numbers, correctly rounded.
 *
 * It takes only lines that have one reading. Any other is left to the reader in Python, which
 * can say what is wrong with it.
 */
#ifndef EXAGEO_SCAN_H
#define EXAGEO_SCAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    char delimiter; /* a space stands for any run of spaces and tabs */
    char decimal_mark;
    int width;
    const unsigned char *is_numeric; /* for each column */
} Format;

/* A cell that is no number, without its outer quotes and blanks. */
typedef struct {
    const char *text;
    int32_t length, column;
} Label;

/* Columns lie `stride` apart, and each line fills one row of them. */
typedef struct {
    double *numbers; /* the numeric columns; NaN where a cell is a label */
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

#endif
