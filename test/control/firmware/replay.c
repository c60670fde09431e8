/* Feeds the exported C from files, on the host or on QEMU's MPS2 boards, and measures each call.
 * step.in holds states. update.in holds, for each step, whether to start anew and a dmpc_input. */
#define _POSIX_C_SOURCE 199309L
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "dmpc.h"

typedef struct {
    double mode, cost, overhead, stack;
} measures;

#ifdef __thumb__
/* Under `-icount shift=10` an instruction lasts 1,024 ns, and the timer counts down at 25 MHz. */
#define TIMER ((volatile uint32_t *)0x40000000)
#define NOW() (~TIMER[1])
#define UNIT 25.6
#define PAINT 0xA5C3F00Fu
#define DEPTH 2048 /* words below the caller's frame that are watched */
#define BELOW_FRAME(words) \
    volatile uint32_t *words; \
    __asm__ volatile("mov %0, sp" : "=r"(words)); \
    for (int i = 1; i <= DEPTH; ++i) words[-i] = PAINT
#define USED(words, bytes) \
    for (int i = DEPTH; i > 0 && bytes == 0; --i) bytes = words[-i] == PAINT ? 0 : 4 * i

extern void _start(void);

static void reset(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* switch the floating-point unit on */
    __asm__ volatile("dsb; isb");
    TIMER[2] = UINT32_MAX;
    TIMER[0] = 1;
    _start();
}

static void trap(void) { _Exit(99); }

__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {
    0x20010000, (uintptr_t)reset, (uintptr_t)trap, (uintptr_t)trap};
#else
#include <time.h>
#define UNIT 1000.0 /* microseconds */
#define BELOW_FRAME(words)
#define USED(words, bytes)

static inline uint32_t NOW(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)(now.tv_sec * 1000000000 + now.tv_nsec);
}
#endif

/* Two readings in a row give the clock's own cost. */
#define MEASURE(result, call) \
    do { \
        int bytes = 0; \
        BELOW_FRAME(words); \
        const uint32_t first = NOW(), start = NOW(); \
        const int mode = call; \
        const uint32_t end = NOW(); \
        USED(words, bytes); \
        result = (measures){mode, (end - start) / UNIT, (start - first) / UNIT, bytes}; \
    } while (0)

__attribute__((noinline)) static int thousand_instructions(void)
{
#ifdef __thumb__
    __asm__ volatile(".rept 1000\n nop\n .endr");
#endif
    return 0;
}

int main(void)
{
    measures result;
    FILE *in, *out = fopen("replay.out", "wb");
    if (!out) return 1;
#ifdef DMPC_STATES
    if ((in = fopen("step.in", "rb"))) {
        double state[DMPC_STATES], torque[DMPC_INPUTS];
        while (fread(state, sizeof state, 1, in) == 1) {
            MEASURE(result, dmpc_step(state, torque));
            fwrite(&result, sizeof result, 1, out);
            fwrite(torque, sizeof torque, 1, out);
        }
    } else
#endif
#ifdef WITH_UPDATE
    if ((in = fopen("update.in", "rb"))) {
        double anew;
        dmpc_memory memory;
        dmpc_input input;
        dmpc_output output = {0};
        dmpc_init(&memory);
        while (fread(&anew, sizeof anew, 1, in) == 1 && fread(&input, sizeof input, 1, in) == 1) {
            if (anew != 0) dmpc_init(&memory);
            MEASURE(result, dmpc_update(&memory, &input, &output));
            fwrite(&result, sizeof result, 1, out);
            fwrite(&output, sizeof output, 1, out);
            if (!*dmpc_reason_text(output.reason) != !output.reason) return 2;
            for (size_t i = 0; i < sizeof memory.values / sizeof(double); ++i) {
                if (memory.values[i] - memory.values[i] != 0) return 3; /* it remembers NaN or infinity */
            }
        }
    } else
#endif
    {
        MEASURE(result, dmpc_selftest());
        fwrite(&result, sizeof result, 1, out);
        MEASURE(result, thousand_instructions());
        fwrite(&result, sizeof result, 1, out);
    }
    if (in) fclose(in);
    return fclose(out);
}
