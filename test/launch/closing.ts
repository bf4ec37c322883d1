import { onTestFinished } from 'vitest'

/** For plain vitest files: awaits a resource, and closes it when the test ends. */
export async function closing(pending) {
  const resource = await pending
  onTestFinished(() => resource.close())
  return resource
}
