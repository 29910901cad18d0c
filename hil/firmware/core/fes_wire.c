#include "fes_wire.h"

#define LONGEST_BLOCK 0xFFu

/* The CRC of zlib and Ethernet, half a byte at a time: 64 bytes of table in place of 1024. */
static uint32_t crc32(const uint8_t *bytes, size_t length) {
    static const uint32_t table[16] = {
        0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu, 0x76DC4190u, 0x6B6B51F4u, 0x4DB26158u, 0x5005713Cu,
        0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu, 0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu,
    };
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        crc = (crc >> 4) ^ table[crc & 15u];
        crc = (crc >> 4) ^ table[crc & 15u];
    }
    return ~crc;
}

/* In place, since decoding only shortens. Returns the decoded length, or 0 if the blocks do not add up. */
static size_t unstuff(uint8_t *bytes, size_t length) {
    size_t from = 0;
    size_t to = 0;
    while (from < length) {
        const size_t block = bytes[from++];
        if (block - 1u > length - from) {
            return 0;
        }
        for (size_t i = 1; i < block; i++) {
            bytes[to++] = bytes[from++];
        }
        if (from < length) { /* no request is long enough for a full block, which has no zero after it */
            bytes[to++] = 0;
        }
    }
    return to;
}

fes_wire_result fes_decode(fes_decoder *decoder, uint8_t byte, size_t *body_length) {
    if (byte != 0u) {
        if (decoder->length < sizeof decoder->bytes) {
            decoder->bytes[decoder->length++] = byte;
        } else {
            decoder->overflowed = true;
        }
        return FES_WIRE_MORE;
    }
    if (decoder->length == 0u) {
        return FES_WIRE_MORE;
    }
    const size_t length = decoder->overflowed ? 0u : unstuff(decoder->bytes, decoder->length);
    decoder->length = 0;
    decoder->overflowed = false;
    if (length < FES_CRC_BYTES) {
        return FES_WIRE_DAMAGED;
    }
    *body_length = length - FES_CRC_BYTES;
    const bool intact = crc32(decoder->bytes, *body_length) == fes_get32(decoder->bytes + *body_length);
    return intact ? FES_WIRE_PACKET : FES_WIRE_DAMAGED;
}

size_t fes_encode(uint8_t *body, size_t length, uint8_t *out) {
    fes_put32(body + length, crc32(body, length));
    size_t block_at = 1;
    size_t to = 2;
    out[0] = 0; /* ends whatever noise came before */
    for (size_t from = 0; from < length + FES_CRC_BYTES; from++) {
        if (body[from] != 0u) {
            out[to++] = body[from];
        }
        if (body[from] == 0u || to - block_at == LONGEST_BLOCK) {
            out[block_at] = (uint8_t)(to - block_at);
            block_at = to++;
        }
    }
    out[block_at] = (uint8_t)(to - block_at);
    out[to++] = 0;
    return to;
}
