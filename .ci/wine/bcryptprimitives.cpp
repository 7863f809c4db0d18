// Wine 8 lacks this DLL of Windows, from which packages written in Rust take their random numbers.
#include <windows.h>

#include <ntsecapi.h>

extern "C" __declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE* bytes, SIZE_T count) {
    return RtlGenRandom(bytes, static_cast<ULONG>(count));
}
