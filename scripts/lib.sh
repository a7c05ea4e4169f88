# shellcheck shell=bash
# What the scripts share: messages, arguments, installing packages, and building. Source it.

TENURE_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
TENURE_BUILD=$(realpath -m "${TENURE_BUILD:-$TENURE_ROOT/build}") # the release build's folder

# The major version of the GCC that is installed, or else of Debian 12's.
system_gcc() {
    gcc -dumpversion 2>/dev/null || echo 12
}

# Clang, and the headers that its plugin is built from.
CLANG_PACKAGES=(clang llvm-dev libclang-dev)
# Enough to configure the project and build its programs.
BUILD_PACKAGES=(gcc g++ "gcc-$(system_gcc)-plugin-dev" libc6-dev cmake ninja-build pkg-config liburcu-dev
    libjemalloc-dev libjansson-dev libuv1-dev libxxhash-dev
    uthash-dev libcmocka-dev libseccomp-dev gnuplot-nox systemtap-sdt-dev)
# And to run its tests.
# shellcheck disable=SC2034 # the scripts that source this use it
TEST_PACKAGES=("${BUILD_PACKAGES[@]}" "${CLANG_PACKAGES[@]}" git dpkg-dev file xz-utils python3 spin hyperfine libgc-dev
    libmemcached-tools memcached valgrind libclang-rt-dev make meson ccache golang-go libmimalloc-dev
    libboost-context-dev libasio-dev prometheus curl)

say() {
    printf '==> %s\n' "$*" >&2
}

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

usage_error() {
    printf '%s: %s; see --help\n' "${0##*/}" "$*" >&2
    exit 2
}

# Answers --help, with the comment at the top of the calling script, and --version.
answer_help_and_version() {
    local argument
    for argument in "$@"; do
        case $argument in
        -h | --help) sed -n '2,/^[^#]/s/^# \?//p' "$0" ;;
        --version) sed -n 's/^#define TN_VERSION "\(.*\)"/Tenure \1/p' "$TENURE_ROOT/include/tenure.h" ;;
        *) continue ;;
        esac
        exit 0
    done
}

# A package counts as installed if it is, or if an installed one provides it.
missing_packages() {
    local present package
    present=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' | sed -n 's/^installed//p' | tr ',\n' '  ')
    for package in "$@"; do
        [[ "$present " == *" $package "* ]] || echo "$package"
    done
}

# install_packages PACKAGE...: installs those that are missing.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "Not a Debian system; assuming the equivalents of: $*"
        return
    fi
    local missing as_root=()
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || die "as root, run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    say "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || say "apt-get update failed; trying the package lists at hand"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
        "${missing[@]}" >/dev/null || die "could not install ${missing[*]}"
}

# unpack_packages ARCHITECTURE FOLDER PACKAGE...: another architecture's packages, with package lists of their
# own, so that the system's are left as they are.
unpack_packages() {
    local folder=$2 archive
    [[ $(cat "$folder/unpacked" 2>/dev/null) != "$*" ]] || return 0
    local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "APT::Sandbox::User=$(id -un)"
        -o "Dir::State::Lists=$folder/apt/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$folder/apt")
    say "Unpacking for $1: ${*:3}"
    mkdir -p "$folder/apt/lists/partial"
    "${apt[@]}" update || say "apt-get update failed; trying the package lists at hand"
    (cd "$folder/apt" && "${apt[@]}" download "${@:3}") || return
    for archive in "$folder"/apt/*.deb; do
        dpkg-deb --extract "$archive" "$folder" || return
    done
    echo "$*" >"$folder/unpacked"
}

# configure FOLDER [CMAKE_OPTION...]. A folder that is already configured keeps its generator.
configure() {
    local folder=$1 generator=(-G Ninja)
    shift
    [[ ! -e $folder/CMakeCache.txt ]] || generator=()
    cmake -S "$TENURE_ROOT" -B "$folder" "${generator[@]}" --log-level=WARNING "$@" >/dev/null
}

# build FOLDER [TARGET...]: everything, if no target is named.
build() {
    local folder=$1
    shift
    cmake --build "$folder" --parallel "$(nproc)" --target "${@:-all}" >&2
}

# build_release [TARGET...]: from a fresh system to programs in $TENURE_BUILD/bin.
build_release() {
    install_packages "${BUILD_PACKAGES[@]}"
    ! command -v clang >/dev/null || install_packages "${CLANG_PACKAGES[@]}"
    say "Building in $TENURE_BUILD"
    configure "$TENURE_BUILD" || die "could not configure $TENURE_BUILD"
    build "$TENURE_BUILD" "$@" || die "the build failed"
}

# run_ctest FOLDER [CTEST_OPTION...]
run_ctest() {
    # Debian 12's sanitizers cannot start under the wider address randomisation of newer kernels.
    local unrandomised=(setarch --addr-no-randomize)
    "${unrandomised[@]}" true 2>/dev/null || unrandomised=()
    "${unrandomised[@]}" ctest --test-dir "$@" --parallel "$(nproc)" --output-on-failure --no-tests=error
}

# source_files PATTERN...: the files under the current folder with such names, outside any build folder,
# each ended by a NUL.
source_files() {
    local pattern names=(-false)
    for pattern in "$@"; do
        names+=(-o -name "$pattern")
    done
    find . -mindepth 1 -type d \( -name .git -o -path './build*' -o -exec test -e '{}/CMakeCache.txt' ';' \) -prune \
        -o -type f \( "${names[@]}" \) -printf '%P\0'
}
