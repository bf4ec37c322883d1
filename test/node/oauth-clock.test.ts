import { expect, test, vi } from 'vitest'
import { oauthToken } from '../../src/smtp.ts'
import { closing } from '../launch/closing.ts'

// Some servers revoke the whole grant when they get one refresh token twice.
test('a refresh token is not sent twice when the clock jumps, as after a sleep or a stalled process', async () => {
  vi.useFakeTimers({ now: 0 })
  closing({ close: () => vi.useRealTimers() })
  const sent = []
  const fetch = async (_, { body }) => {
    sent.push(body.get('refresh_token'))
    await new Promise((resolve) => setTimeout(resolve, 30_000))
    return Response.json({ access_token: 'token', refresh_token: 'second' })
  }
  const token = oauthToken({ tokenUrl: 'https://login.example.test/', clientId: 'app', refreshToken: 'first', fetch })
  const tokens = [token({ refresh: false }), token({ refresh: false })]
  for (let jump = 0; jump < 2; jump++) {
    await vi.advanceTimersByTimeAsync(5200)
    vi.setSystemTime(Date.now() + 60_000)
  }
  await vi.advanceTimersByTimeAsync(30_000)
  expect(sent).toEqual(['first'])
  expect(await Promise.all(tokens)).toEqual(['token', 'token'])
})
