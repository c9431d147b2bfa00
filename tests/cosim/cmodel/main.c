/* Reads whole vectors of int64 words from stdin, and writes their codes and then their flags. */
#include <stdio.h>
#include <stdlib.h>

#include "dac.h"

static int64_t words[VECTORS * DAC_ANTENNAS * 2];
static uint8_t codes[VECTORS * DAC_ANTENNAS * 2], overload[VECTORS * DAC_ANTENNAS];

int main(void)
{
    if (fread(words, sizeof words, 1, stdin) != 1)
        return EXIT_FAILURE;
#ifdef START
    dac_front_end(words, VECTORS, START, DITHER_ENABLE, words);
#endif
    dac_modulate(words, VECTORS, codes, overload);
    fwrite(codes, sizeof codes, 1, stdout);
    fwrite(overload, sizeof overload, 1, stdout);
    return EXIT_SUCCESS;
}
