// Laid out as Vitis HLS does it
// control
// 0x00 : Control signals
//        bit 0  - ap_start (Read/Write/COH)
//        bit 1  - ap_done (Read/COR)
//        bit 7  - auto_restart (Read/Write)
//        others - reserved
// 0x0c : IP Interrupt Status Register (Read/TOW)
//        bit 0  - Channel 0 (ap_done)
//        others - reserved
// 0x10 : Data signal of length
//        bit 11~0 - length[11:0] (Read/Write)
//        others   - reserved
// 0x14 : reserved
// 0x74 : Data signal of input
//        bit 31~0 - input[31:0] (Read/Write)
// 0x78 : Data signal of input
//        bit 31~0 - input[63:32] (Read/Write)
// 0x80 ~
// 0x8f : Memory 'taps' (8 * 16b)
//        Word n : bit [15: 0] - taps[2n]
//                 bit [31:16] - taps[2n+1]

#define XSUM_CONTROL_ADDR_AP_CTRL     0x00
#define XSUM_CONTROL_ADDR_ISR         0x0c
#define XSUM_CONTROL_ADDR_LENGTH_DATA 0x10
#define XSUM_CONTROL_BITS_LENGTH_DATA 12
#define XSUM_CONTROL_ADDR_INPUT_DATA  0x74
#define XSUM_CONTROL_BITS_INPUT_DATA  64
#define XSUM_CONTROL_ADDR_TAPS_BASE   0x80
#define XSUM_CONTROL_ADDR_TAPS_HIGH   0x8f
#define XSUM_CONTROL_WIDTH_TAPS       16
#define XSUM_CONTROL_DEPTH_TAPS       8
