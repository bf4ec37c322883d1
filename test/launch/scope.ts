/** Whether this run is `npm run test:all`, with every runtime and the slow tests, and not `npm test`. */
export const everything = process.env.ANYWIRE_TESTS === 'all'
