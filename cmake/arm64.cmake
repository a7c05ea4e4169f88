# A toolchain file: builds for arm64 with Debian's cross compiler, and runs the tests under qemu-user.
# TENURE_SYSROOT is a folder into which the dependencies' arm64 packages were unpacked.

set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)

set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES TENURE_SYSROOT)
set(libraries ${TENURE_SYSROOT}/usr/lib/aarch64-linux-gnu)
set(ENV{PKG_CONFIG_SYSROOT_DIR} ${TENURE_SYSROOT})
set(ENV{PKG_CONFIG_LIBDIR} ${libraries}/pkgconfig)
set(CMAKE_BUILD_RPATH ${libraries})
set(CMAKE_C_FLAGS_INIT "-isystem ${TENURE_SYSROOT}/usr/include/aarch64-linux-gnu")

# The default processor has pointer authentication, whose emulation would take most of the time. The cross compiler's
# libc comes without iconv's modules.
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu
                                  -E GCONV_PATH=${libraries}/gconv)
