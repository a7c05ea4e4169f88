/* Ports. Each is given to the guardian, which hands it back to be closed if the program drops it while open.
 */
#include "scheme.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static bool lost_output;

/* Streams make their system calls through these, which tell the collector that the thread may block. */
#define BLOCKING(call)                \
    ({                                \
        gc_blocking_begin();          \
        __auto_type outcome = (call); \
        gc_blocking_end();            \
        outcome;                      \
    })

static ssize_t read_some(void *descriptor, char *bytes, size_t size) {
    return BLOCKING(read((int)(intptr_t)descriptor, bytes, size));
}

static ssize_t write_all(void *descriptor, const char *bytes, size_t size) {
    size_t done = 0;
    for (ssize_t step = 0; done < size && step >= 0; done += step > 0 ? (size_t)step : 0)
        step = BLOCKING(write((int)(intptr_t)descriptor, bytes + done, size - done));
    return (ssize_t)done;
}

static int close_descriptor(void *descriptor) {
    return (intptr_t)descriptor <= STDERR_FILENO ? 0 : BLOCKING(close((int)(intptr_t)descriptor));
}

static port *new_port(value name, bool is_input) {
    port *made = allocate(PORT, 0);
    made->line = 1;
    made->is_input = is_input;
    gc_store(&made->name, name);
    if (!gc_guard(made))
        out_of_memory();
    return made;
}

static value attach(port *closed, int descriptor) {
    cookie_io_functions_t calls = {read_some, write_all, NULL, close_descriptor};
    closed->file = fopencookie((void *)(intptr_t)descriptor, closed->is_input ? "r" : "w", calls);
    if (!closed->file) {
        close(descriptor);
        out_of_memory();
    }
    setvbuf(closed->file, NULL, descriptor == STDERR_FILENO || isatty(descriptor) ? _IOLBF : _IOFBF, 0);
    return (value)closed;
}

static const char *name_of_port(value any) { return bytes_of(GET(port, any, name)); }

static bool try_to_close(port *any) {
    FILE *file = any->file;
    any->file = NULL;
    return !file || fclose(file) == 0;
}

static void close_dropped_ports(void) {
    for (port *dropped; (dropped = gc_take_unreachable());) {
        if (!try_to_close(dropped)) {
            warn("cannot write %s", name_of_port((value)dropped));
            lost_output = true;
        }
    }
}

void close_port(value any) {
    if (!try_to_close((port *)any))
        fail(NIL, "cannot write %s: %m", name_of_port(any));
}

bool flush_ports(void) {
    if (fflush(NULL) != 0) {
        warn("cannot write to a port that was left open");
        lost_output = true;
    }
    return !lost_output;
}

static void collect_garbage(void) {
    gc_collect();
    close_dropped_ports();
}

value open_file(value path, bool for_input) {
    close_dropped_ports();
    if (strlen(bytes_of(expect(STRING, path))) != length_of(path))
        fail(LIST(path), "a path cannot contain a NUL:");
    port *made = new_port(path, for_input);
    int flags = O_CLOEXEC | (for_input ? O_RDONLY : O_WRONLY | O_CREAT | O_TRUNC);
    int descriptor = BLOCKING(open(bytes_of(path), flags, 0666));
    if (descriptor < 0 && (errno == EMFILE || errno == ENFILE)) {
        collect_garbage();
        descriptor = BLOCKING(open(bytes_of(path), flags, 0666));
    }
    if (descriptor < 0)
        fail(NIL, "cannot open %s: %m", bytes_of(path));
    return attach(made, descriptor);
}

value open_text(const char *name, const char *text, size_t length) {
    close_dropped_ports();
    port *made = new_port(make_string(name, strlen(name)), /*is_input=*/true);
    made->file = fmemopen(NULL, length + 1, "w+");
    if (!made->file)
        out_of_memory();
    fwrite(text, 1, length, made->file);
    rewind(made->file);
    return (value)made;
}

static void open_standard_port(slot *root, const char *name, int descriptor) {
    gc_store(root, attach(new_port(make_string(name, strlen(name)), descriptor == STDIN_FILENO), descriptor));
}

void open_standard_ports(void) {
    open_standard_port(&roots.input, "standard input", STDIN_FILENO);
    open_standard_port(&roots.output, "standard output", STDOUT_FILENO);
    open_standard_port(&roots.diagnostics, "standard error", STDERR_FILENO);
}

static FILE *file_of(value any) {
    if (!((port *)any)->file)
        fail(LIST(any), "the port is closed:");
    return ((port *)any)->file;
}

static void skip_byte_order_mark(value input, FILE *file) {
    static const unsigned char mark[] = {0xef, 0xbb, 0xbf};
    size_t matched = 0;
    int byte = 0;
    while (matched < sizeof mark && (byte = getc(file)) == mark[matched])
        matched++;
    if (matched == sizeof mark)
        return;
    if (matched == 0 && byte >= 0xfe)
        fail(NIL, "%s seems to be in UTF-16; save it as UTF-8", name_of_port(input));
    ungetc(byte, file);
    while (matched > 0)
        ungetc(mark[--matched], file);
}

/* All input comes through here. It loses a byte-order mark, and each of CRLF and CR becomes LF. */
int peek_byte(value input) {
    FILE *file = file_of(input);
    if (!((port *)input)->begun)
        skip_byte_order_mark(input, file);
    ((port *)input)->begun = true;
    int byte = getc(file);
    if (byte == EOF && ferror(file))
        fail(NIL, "cannot read %s: %m", name_of_port(input));
    if (byte == '\r') {
        int next = getc(file);
        if (next != '\n')
            ungetc(next, file);
        byte = '\n';
    }
    gc_poll();
    return ungetc(byte, file);
}

int next_byte(value input) {
    ((port *)input)->line += peek_byte(input) == '\n';
    return getc(((port *)input)->file);
}

/* The port that is argument `index`, or the standard one. */
static value port_argument(const value *args, size_t count, size_t index, bool is_input) {
    value chosen = index < count ? args[index] : gc_load(is_input ? &roots.input : &roots.output);
    if (!is(PORT, chosen) || ((port *)chosen)->is_input != is_input)
        expected(is_input ? "input port" : "output port", chosen);
    return chosen;
}

static value check_written(value output) {
    if (ferror(file_of(output))) {
        clearerr(file_of(output));
        fail(NIL, "cannot write %s: %m", name_of_port(output));
    }
    return UNSPECIFIED;
}

/* `display` and `write`, by name. */
FUNCTION(put) {
    value output = port_argument(args, count, 1, /*is_input=*/false);
    print(file_of(output), args[0], *running->callee->name == 'w', SIZE_MAX);
    return check_written(output);
}

SHARED(put, "display", 1, 2)
SHARED(put, "write", 1, 2)

DEFINE("flush-output-port", 0, 1) {
    value output = port_argument(args, count, 0, /*is_input=*/false);
    fflush(file_of(output));
    return check_written(output);
}

/* `read-char` and `peek-char`, by name. */
FUNCTION(get_char) {
    int byte = (*running->callee->name == 'r' ? next_byte
                                              : peek_byte)(port_argument(args, count, 0, /*is_input=*/true));
    return byte == EOF ? END_OF_FILE : character(byte);
}

SHARED(get_char, "read-char", 0, 1)
SHARED(get_char, "peek-char", 0, 1)

DEFINE("read", 0, 1) { return read_datum(port_argument(args, count, 0, /*is_input=*/true)); }
DEFINE("open-input-file", 1, 1) { return open_file(args[0], /*for_input=*/true); }
DEFINE("open-output-file", 1, 1) { return open_file(args[0], /*for_input=*/false); }
DEFINE("open-input-string", 1, 1) {
    value text = expect(STRING, args[0]);
    return open_text("a string", bytes_of(text), length_of(text));
}
DEFINE("close-port", 1, 1) { return close_port(expect(PORT, args[0])), UNSPECIFIED; }
DEFINE("port?", 1, 1) { return boolean(is(PORT, args[0])); }
DEFINE("eof-object?", 1, 1) { return boolean(args[0] == END_OF_FILE); }
DEFINE("current-input-port", 0, 0) { return gc_load(&roots.input); }
DEFINE("current-output-port", 0, 0) { return gc_load(&roots.output); }
DEFINE("current-error-port", 0, 0) { return gc_load(&roots.diagnostics); }
DEFINE("gc", 0, 0) { return collect_garbage(), UNSPECIFIED; }
