#include "formats/csv.h"

#include "base/options/number.h"
#include "base/words.h"

#include <inttypes.h>
#include <string.h>

enum { ABSENT = CSV_CELLS_MAX, TITLE_LINES_MAX = 100, NUMBER_TEXT_MAX = 64, GROUP_DIGITS = 3 };

static const char SEPARATORS[] = ",;\t|";

/* Text that starts so is written behind an apostrophe, which is how a spreadsheet marks text. */
static bool needs_apostrophe(const char *text) {
    return *text && strchr("=+-@'#", *text);
}

void csv_write_text(const char *text, void (*put)(char c, void *sink), void *sink) {
    size_t length = strlen(text);
    trim_span(&text, &length);
    bool quoted = strpbrk(text, SEPARATORS) || strpbrk(text, "\"\r\n");
    if (quoted)
        put('"', sink);
    if (needs_apostrophe(text))
        put('\'', sink);
    for (; length--; text++) {
        if (*text == '"')
            put('"', sink);
        put(*text, sink);
    }
    if (quoted)
        put('"', sink);
}

/* Splitting a record into cells. */

typedef struct splitter {
    csv_reader *table;
    const char *from;
    char *to;
    bool may_continue; /* onto further lines, inside quotes */
} splitter;

static bool continue_on_next_line(splitter *split, uint64_t first_line) {
    line_reader *in = split->table->in;
    if (!split->may_continue)
        return false;
    *split->to++ = '\n';
    if (lines_next(in) && (size_t)(split->to - split->table->text) + in->length < LINE_BYTES_MAX) {
        split->from = in->text;
        return true;
    }
    in->number = first_line;
    return lines_fail(in, "a quotation mark is never closed");
}

static bool copy_quoted(splitter *split) {
    uint64_t first_line = split->table->in->number;
    for (split->from++;;) {
        if (!*split->from) {
            if (!continue_on_next_line(split, first_line))
                return false;
        } else if (*split->from == '"' && *++split->from != '"') {
            return true;
        } else {
            *split->to++ = *split->from++;
        }
    }
}

static bool split_cell(splitter *split) {
    csv_reader *table = split->table;
    char *cell = split->to;
    while (*split->from == ' ')
        split->from++;
    if (*split->from == '"' && !copy_quoted(split))
        return false;
    const char *bare = split->from;
    split->from = strchrnul(bare, table->separator);
    split->to = mempcpy(split->to, bare, (size_t)(split->from - bare));

    const char *core = cell;
    size_t length = (size_t)(split->to++ - cell);
    trim_span(&core, &length);
    cell[(size_t)(core - cell) + length] = '\0';
    table->cells[table->cell_count++] = core;
    return true;
}

static bool split_record(csv_reader *table, const char *line, bool is_row) {
    splitter split = {table, line, table->text, is_row};
    table->cell_count = 0;
    do {
        if (table->cell_count == CSV_CELLS_MAX)
            return is_row && lines_fail(table->in, "the row has over %d cells", CSV_CELLS_MAX);
        if (!split_cell(&split))
            return false;
    } while (*split.from++);
    return true;
}

/* The header. */

/* "Age 0", "age_0" and "AGE0" are one name. */
static bool names_column(const char *cell, const char *name) {
    for (;; cell++, name++) {
        cell += strspn(cell, " _-");
        name += strspn(name, "_");
        if (lower_ascii(*cell) != *name)
            return false;
        if (!*name)
            return true;
    }
}

static size_t find_cell(const csv_reader *table, size_t column, size_t from) {
    for (size_t cell = from; cell < table->cell_count; cell++)
        if (names_column(table->cells[cell], table->columns[column].name))
            return cell;
    return ABSENT;
}

/* Whether the cells name every required column. */
static bool place_columns(csv_reader *table) {
    size_t found = 0;
    const char *missing = NULL;
    for (size_t column = 0; column < table->column_count; column++) {
        table->place[column] = find_cell(table, column, 0);
        if (csv_has(table, column))
            found++;
        else if (table->columns[column].required && !missing)
            missing = table->columns[column].name;
    }
    if (missing && found > table->nearest.found) {
        table->nearest.found = found;
        table->nearest.missing = missing;
        table->nearest.line = table->in->number;
    }
    return !missing;
}

static bool accept_header(csv_reader *table) {
    table->header_cells = table->cell_count;
    for (size_t column = 0; column < table->column_count; column++)
        if (find_cell(table, column, table->place[column] + 1) != ABSENT)
            return lines_fail(table->in, "two columns are named %s", table->columns[column].name);
    return true;
}

void csv_prepare(csv_reader *table, line_reader *in, const csv_column *columns, size_t count) {
    table->in = in;
    table->columns = columns;
    table->column_count = count;
    table->rows_are_full = table->cut_short = false;
    table->nearest.found = 0;
    table->nearest.missing = columns[0].name;
    table->nearest.line = 1;
}

bool csv_try_header(csv_reader *table) {
    for (const char *separator = SEPARATORS; *separator && table->in->number <= TITLE_LINES_MAX;
         separator++) {
        table->separator = *separator;
        if (split_record(table, table->in->text, /*is_row=*/false) && place_columns(table))
            return accept_header(table);
    }
    return false;
}

bool csv_fail_without_header(csv_reader *table) {
    if (!table->in->number)
        return lines_fail(table->in, "the file is empty");
    table->in->number = table->nearest.line;
    return lines_fail(table->in, "expected a header that names the column '%s'", table->nearest.missing);
}

bool csv_start(csv_reader *table, line_reader *in, const csv_column *columns, size_t count) {
    csv_prepare(table, in, columns, count);
    while (in->number < TITLE_LINES_MAX && lines_next(in))
        if (csv_try_header(table))
            return true;
    return csv_fail_without_header(table);
}

/* Rows. */

/* A spreadsheet's #N/A or #VALUE! is a bad cell, not a comment. */
static bool is_comment(const char *line) {
    line += strspn(line, " ");
    return line[0] == '#' && !(line[1] >= 'A' && line[1] <= 'Z');
}

static bool repeats_header(const csv_reader *table) {
    for (size_t column = 0; column < table->column_count; column++)
        if (csv_has(table, column) && !names_column(csv_cell(table, column), table->columns[column].name))
            return false;
    return true;
}

static bool check_width(const csv_reader *table, size_t filled) {
    bool complete = filled <= table->header_cells;
    for (size_t column = 0; column < table->column_count; column++)
        if (table->columns[column].required && table->place[column] >= table->cell_count)
            complete = false;
    return complete || lines_fail(table->in, "the row has %zu cell%s, but the header has %zu",
                                  table->cell_count, table->cell_count == 1 ? "" : "s", table->header_cells);
}

bool csv_next(csv_reader *table) {
    while (lines_next(table->in)) {
        if (is_comment(table->in->text))
            continue;
        if (!split_record(table, table->in->text, /*is_row=*/true))
            return false;
        size_t filled = table->cell_count;
        while (filled && !*table->cells[filled - 1])
            filled--;
        if (!filled || repeats_header(table))
            continue;
        table->cut_short =
            table->rows_are_full && table->in->unended && table->cell_count < table->header_cells;
        return !table->cut_short && check_width(table, filled);
    }
    return false;
}

bool csv_has(const csv_reader *table, size_t column) {
    return table->place[column] != ABSENT;
}

const char *csv_cell(const csv_reader *table, size_t column) {
    size_t place = table->place[column];
    const char *cell = place < table->cell_count ? table->cells[place] : "";
    return cell + (cell[0] == '\'' && needs_apostrophe(cell + 1));
}

/* Numbers. */

static size_t group_mark_length(const char *text) {
    static const char *const marks[] = {",", ".", " ", "'", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x99"};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++)
        if (strncmp(text, marks[i], strlen(marks[i])) == 0)
            return strlen(marks[i]);
    return 0;
}

/* Rewrites 1,234,567 or 1.234.567,00 as parse_whole reads it. Since the columns hold whole numbers, a mark
 * before exactly three digits is taken to group them. */
static bool ungroup(char plain[NUMBER_TEXT_MAX], const char *cell) {
    static const char digits[] = "0123456789";
    size_t leading = strspn(cell, digits);
    if (strlen(cell) >= NUMBER_TEXT_MAX)
        return false;
    char *to = mempcpy(plain, cell, leading);
    const char *mark = cell + leading;
    const char *rest = mark;
    size_t length = leading && leading <= GROUP_DIGITS && cell[0] != '0' ? group_mark_length(mark) : 0;
    while (length && strncmp(rest, mark, length) == 0 && strspn(rest + length, digits) == GROUP_DIGITS &&
           lower_ascii(rest[length + GROUP_DIGITS]) != 'e') {
        to = mempcpy(to, rest + length, GROUP_DIGITS);
        rest += length + GROUP_DIGITS;
    }
    memcpy(to, rest, strlen(rest) + 1);
    if (*to == ',')
        *to = '.';
    return true;
}

bool csv_whole(const csv_reader *table, size_t column, uint64_t *out) {
    const char *cell = csv_cell(table, column);
    const char *name = table->columns[column].name;
    if (!cell[strspn(cell, "0123456789")] && parse_whole(cell, out))
        return true;
    if (!*cell)
        return lines_fail(table->in, "%s is empty", name);

    char plain[NUMBER_TEXT_MAX];
    uint64_t as_decimal;
    if (!ungroup(plain, cell) || !parse_whole(plain, out))
        return lines_fail(table->in, "%s is '%.40s', not a whole number from 0 to 2^64", name, cell);
    if (parse_whole(cell, &as_decimal) && as_decimal != *out)
        return lines_fail(table->in, "%s is '%s', which may be %" PRIu64 " or %" PRIu64 "; save plain digits",
                          name, cell, as_decimal, *out);
    return true;
}

bool csv_check_version(const csv_reader *table, size_t column, unsigned newest) {
    uint64_t version = 1;
    if (*csv_cell(table, column) && !csv_whole(table, column, &version))
        return false;
    return version <= newest ||
           lines_fail(table->in,
                      "the file is of version %" PRIu64 ", and Tenure " TN_VERSION " reads up to %u", version,
                      newest);
}
