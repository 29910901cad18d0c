#include "fes_guard.h"

#include <string.h>

bool fes_guard_set(fes_guard *guard, const fes_limits *limits) {
    bool allowed = limits->phase_width_us >= FES_MIN_PHASE_US && limits->phase_width_us <= FES_MAX_PHASE_US &&
                   limits->duty_window_frames >= 1u && limits->duty_window_frames <= FES_MAX_DUTY_WINDOW_FRAMES;
    for (size_t channel = 0; channel < FES_STIM_CHANNELS; channel++) {
        const uint32_t max_ua = limits->channels[channel].max_ua;
        allowed = allowed && max_ua <= FES_CAP_UA && max_ua * limits->phase_width_us <= FES_CAP_CHARGE_NC * 1000u;
    }
    if (allowed) {
        memset(guard, 0, sizeof *guard);
        guard->limits = *limits;
    }
    return allowed;
}

/* Whether the frame that is about to leave the duty window was above threshold. */
static uint16_t leaving(const fes_guard *guard, size_t channel) {
    return (uint16_t)((guard->channels[channel].was_above[guard->duty_at / 8u] >> (guard->duty_at % 8u)) & 1);
}

static fes_cause check_channel(const fes_guard *guard, size_t channel, uint16_t amplitude_ua) {
    const fes_channel_limits *limits = &guard->limits.channels[channel];
    const fes_channel_history *history = &guard->channels[channel];
    const bool above = amplitude_ua > limits->threshold_ua;
    const uint32_t base_ua = history->last_ua > limits->threshold_ua ? history->last_ua : limits->threshold_ua;
    /* One step for each frame, so that a command lost in mid-ramp does not end the run. */
    const uint64_t reach_ua = base_ua + (uint64_t)limits->max_step_ua * (guard->missed_frames + 1u);

    if (amplitude_ua > limits->max_ua) {
        return FES_CAUSE_CURRENT;
    }
    if (amplitude_ua > reach_ua) {
        return FES_CAUSE_STEP;
    }
    if (above && history->burst_frames >= guard->limits.max_burst_frames) {
        return FES_CAUSE_BURST;
    }
    if (above && history->duty_frames - leaving(guard, channel) >= guard->limits.max_duty_frames) {
        return FES_CAUSE_DUTY;
    }
    if (amplitude_ua > 0u && guard->run_frames >= guard->limits.max_run_frames) {
        return FES_CAUSE_RUN_LENGTH;
    }
    return FES_CAUSE_NONE;
}

fes_cause fes_guard_check(const fes_guard *guard, const uint16_t *amplitudes_ua) {
    fes_cause cause = FES_CAUSE_NONE;
    for (size_t channel = 0; channel < FES_STIM_CHANNELS && cause == FES_CAUSE_NONE; channel++) {
        cause = check_channel(guard, channel, amplitudes_ua[channel]);
    }
    return cause;
}

void fes_guard_record(fes_guard *guard, const uint16_t *amplitudes_ua, bool armed) {
    const bool played = amplitudes_ua != NULL;
    const unsigned bit = 1u << (guard->duty_at % 8u);
    for (size_t channel = 0; channel < FES_STIM_CHANNELS; channel++) {
        fes_channel_history *history = &guard->channels[channel];
        uint8_t *bits = &history->was_above[guard->duty_at / 8u];
        const bool above = played && amplitudes_ua[channel] > guard->limits.channels[channel].threshold_ua;
        history->burst_frames = above ? history->burst_frames + 1u : 0u;
        history->duty_frames = (uint16_t)(history->duty_frames - leaving(guard, channel) + above);
        *bits = (uint8_t)(above ? *bits | bit : *bits & ~bit);
        if (played) {
            history->last_ua = amplitudes_ua[channel];
        }
    }
    guard->duty_at = (uint16_t)(guard->duty_at + 1u < guard->limits.duty_window_frames ? guard->duty_at + 1u : 0u);
    guard->missed_frames = (uint16_t)(played ? 0 : guard->missed_frames + (guard->missed_frames < UINT16_MAX));
    if ((guard->run_frames > 0u || (played && armed)) && guard->run_frames < UINT32_MAX) {
        guard->run_frames++;
    }
}
