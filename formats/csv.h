/* Tables with named columns, as programs and spreadsheets save them.
 *
 * The header is the first line that names every required column, in any order or letter case, and it shows
 * whether commas, semicolons, tabs or bars separate the cells. Titles above it, other columns, blank rows,
 * comments, and repeats of the header are passed over. */
#pragma once

#include "formats/lines.h"

enum { CSV_COLUMNS_MAX = 20, CSV_CELLS_MAX = 1024 };

typedef struct csv_column {
    const char *name; /* lower case */
    bool required;
} csv_column;

typedef struct csv_reader {
    line_reader *in;
    const csv_column *columns;
    size_t column_count;
    struct {
        size_t found;
        const char *missing;
        uint64_t line;
    } nearest;          /* the line that came closest to being the header */
    bool rows_are_full; /* set by a caller that knows it. A last row that lacks cells and an ending is then
                           left out */
    bool cut_short;     /* that has happened */
    char separator;
    size_t place[CSV_COLUMNS_MAX]; /* each column's cell; CSV_CELLS_MAX if the file lacks it */
    size_t header_cells, cell_count;
    const char *cells[CSV_CELLS_MAX];
    char text[LINE_BYTES_MAX + 1];
} csv_reader;

/* Reads up to the header, or fails with a column that is missing. */
bool csv_start(csv_reader *table, line_reader *in, const csv_column *columns, size_t count);

/* The steps of csv_start, for a file that may be of another format: offer each line in turn. */
void csv_prepare(csv_reader *table, line_reader *in, const csv_column *columns, size_t count);
bool csv_try_header(csv_reader *table);
bool csv_fail_without_header(csv_reader *table);

/* False at the end of the file, and when `in` has failed. */
bool csv_next(csv_reader *table);

bool csv_has(const csv_reader *table, size_t column);

/* Trimmed and unquoted; empty if the file lacks the column. Valid until the next row. */
const char *csv_cell(const csv_reader *table, size_t column);

/* These fail with the line, the column's name and the cell. A missing version is the first. */
bool csv_whole(const csv_reader *table, size_t column, uint64_t *out);
bool csv_check_version(const csv_reader *table, size_t column, unsigned newest);

/* Writes one cell, trimmed, so that it reads back the same, and so that no spreadsheet takes it for a
 * formula. */
void csv_write_text(const char *text, void (*put)(char c, void *sink), void *sink);
